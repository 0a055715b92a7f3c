"""The local engine: the driver is the calling thread, and each shard is a thread."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager
from itertools import zip_longest
from typing import Any

from cluster_pdlp.engines.engine import Engine, T, Task
from cluster_pdlp.engines.machine import available_cpus, usable_memory
from cluster_pdlp.exchange.queues import QueueTransport
from cluster_pdlp.jit import COMPILE_TIMER
from cluster_pdlp.kernels.cuda.installation import require_gpus
from cluster_pdlp.model.events import Monitor
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.group import ShardGroup, execute


class LocalEngine(ShardGroup):
    """An engine in this process, which is also its own group of shards: one thread for each."""

    def __init__(self, size: int, threads: int, gpus: Sequence[int] = ()) -> None:
        self.size = size
        self.threads = threads
        self.memory = usable_memory() // size
        transports = QueueTransport.connected(size)
        self._shards = [
            Shard(transport, threads, gpu) for transport, gpu in zip_longest(transports, gpus)
        ]
        self._threads = ThreadPoolExecutor(size, "cluster-pdlp-shard")

    @property
    def shards(self) -> ShardGroup:
        return self

    def drive(self, task: Task[T], monitor: Monitor) -> T:
        return task(self, monitor)

    def scatter(self, operation: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> list[T]:
        calls = list(zip(self._shards, arguments, strict=True))
        if self.size == 1:
            return [execute(shard, operation, args) for shard, args in calls]
        answers = [self._threads.submit(execute, shard, operation, args) for shard, args in calls]
        for answer in as_completed(answers):
            answer.result()
        return [answer.result() for answer in answers]

    def compile_seconds(self) -> float:
        return COMPILE_TIMER.seconds()

    def close(self) -> None:
        for shard in self._shards:
            shard.transport.cancel()
        self._threads.shutdown()
        # Close all shards at once, as the ends of an NCCL connection wait for each other.
        with ThreadPoolExecutor(self.size) as threads:
            list(threads.map(Shard.close, self._shards))


@contextmanager
def start_local(options: Options) -> Iterator[Engine]:
    size = options.shards or 1
    threads = options.threads or max(1, available_cpus() // size)
    count = require_gpus(size, options.shards_per_gpu) if options.device == "cuda" else 0
    gpus = [rank % count for rank in range(size)] if count else []
    with closing(LocalEngine(size, threads, gpus)) as engine:
        yield engine
