"""What runs inside a cluster's actors. Nothing here depends on the kind of cluster."""

import threading
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from cluster_pdlp.engines.engine import T, Task
from cluster_pdlp.exchange.sockets import SocketTransport
from cluster_pdlp.model.result import Progress
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.group import ShardGroup, obey

_UNREAD_REPORTS = 10_000


class ShardActor:
    def listen(
        self, rank: int, size: int, host: str, secret: bytes, threads: int
    ) -> dict[int, str]:
        """Returns the endpoint for each higher rank."""
        self._transport = SocketTransport(rank, size, host, secret)
        self._shard = Shard(self._transport, threads)
        return self._transport.endpoints

    def connect(self, endpoints: Mapping[int, str]) -> None:
        self._transport.connect(endpoints)

    def obey(self, order: Callable[..., T], arguments: tuple[Any, ...]) -> T:
        return obey(self._shard, order, arguments)


class DriverActor:
    """Runs a task on one thread and is its `Monitor`. `poll` is answered on another."""

    def __init__(self) -> None:
        self._reports: deque[Progress] = deque(maxlen=_UNREAD_REPORTS)
        self._interrupted = threading.Event()

    def run(self, task: Task[T], shards: ShardGroup) -> T:
        return task(shards, self)

    def poll(self, interrupted: bool) -> list[Progress]:
        if interrupted:
            self._interrupted.set()
        return [self._reports.popleft() for _ in range(len(self._reports))]

    def report(self, progress: Progress) -> None:
        self._reports.append(progress)

    def interrupted(self) -> bool:
        return self._interrupted.is_set()
