"""The local engine: the driver is the calling thread, and each shard is a thread."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager
from typing import Any

from cluster_pdlp.engines.engine import Engine, T, Task
from cluster_pdlp.engines.machine import available_cpus, usable_memory
from cluster_pdlp.exchange.queues import QueueTransport
from cluster_pdlp.model.events import Monitor
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.group import ShardGroup, obey


class LocalEngine(ShardGroup):
    def __init__(self, size: int, threads: int) -> None:
        self.size = size
        self.threads = threads
        self.memory = usable_memory() // size
        self._shards = [Shard(transport, threads) for transport in QueueTransport.connected(size)]
        self._threads = ThreadPoolExecutor(size, "cluster-pdlp-shard")

    @property
    def shards(self) -> ShardGroup:
        return self

    def drive(self, task: Task[T], monitor: Monitor) -> T:
        return task(self, monitor)

    def scatter(self, order: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> list[T]:
        calls = list(zip(self._shards, arguments, strict=True))
        if self.size == 1:
            return [obey(shard, order, own) for shard, own in calls]
        answers = [self._threads.submit(obey, shard, order, own) for shard, own in calls]
        for answer in as_completed(answers):
            answer.result()
        return [answer.result() for answer in answers]

    def close(self) -> None:
        for shard in self._shards:
            shard.transport.cancelled.set()
        self._threads.shutdown()
        for shard in self._shards:
            shard.close()


@contextmanager
def start_local(options: Options) -> Iterator[Engine]:
    size = options.shards or 1
    with closing(LocalEngine(size, options.threads or max(1, available_cpus() // size))) as engine:
        yield engine
