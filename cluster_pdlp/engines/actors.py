"""What runs inside a cluster's actors. Nothing here depends on the kind of cluster."""

import threading
import time
import traceback
from collections import deque
from collections.abc import Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from typing import Any

from cluster_pdlp.engines.calls import Actor, ActorShards, Call, Order, Raised, answer_of
from cluster_pdlp.engines.engine import T, Task
from cluster_pdlp.engines.machine import usable_memory
from cluster_pdlp.exchange.gpu.interface import choose_interface
from cluster_pdlp.exchange.links import Endpoint
from cluster_pdlp.exchange.sockets import SocketTransport
from cluster_pdlp.jit import COMPILE_TIMER, Period
from cluster_pdlp.model.errors import EngineError, Error, InputError
from cluster_pdlp.model.events import Report
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.group import execute

_UNREAD_REPORTS = 10_000
STUCK_SECONDS = 900.0  # a shard that uses no CPU for this long within a call counts as lost


class Service:
    """The object inside an actor, whose methods other processes call by name.

    The cluster gives it two threads, so that it can answer pings while it works.
    """

    def call(self, method: str, *arguments: Any) -> Any:
        """Call the method named `method`, and return any error as a `Raised` answer."""
        try:
            return getattr(self, method)(*arguments)
        except (Error, MemoryError) as error:
            return Raised(error)
        except Exception:
            return Raised(EngineError(f"an actor failed: {traceback.format_exc()}"))

    def ping(self) -> bool:
        """Answer at once, to show that the actor is alive, with whether it has had to compile."""
        return False

    # `cancel` and `close` are for clusters on which an actor's process outlives the actor.

    def cancel(self) -> None:
        """Make the call in progress end soon."""

    def close(self) -> None:
        """Release everything, once no call is in progress."""


class ShardService(Service):
    """Holds one shard in an actor, and executes the operations that it is sent."""

    def __init__(self, host: str, gpu: int | None = None) -> None:
        self._host = host
        self._gpu = gpu
        if gpu is not None:
            choose_interface(host)
        self._cpu_clock: int | None = None  # of the thread that is executing an operation, if any
        self._cpu_seconds: float | None = None
        self._last_active = time.monotonic()
        self._shards: list[Shard] = []  # empty until `listen`, and then the one shard
        self._compiled_before = COMPILE_TIMER.seconds()  # a Dask worker serves many jobs

    def machine(self) -> tuple[str, int]:
        """Return this actor's host, and the bytes of memory that all shards there may use."""
        return self._host, usable_memory()

    def listen(
        self, rank: int, size: int, secret: bytes, threads: int, ports: range | None, silence: float
    ) -> dict[int, Endpoint]:
        """Create the shard and its transport, and return the endpoint for each higher rank."""
        self._transport = SocketTransport(
            rank, size, self._host, secret, ports=ports, silence=silence
        )
        try:
            self._shards.append(Shard(self._transport, threads, self._gpu))
        except InputError as error:
            self._transport.close()
            raise InputError(f"on {self._host}, {error}") from error
        return self._transport.endpoints

    def connect(self, endpoints: Mapping[int, Endpoint]) -> None:
        """Check the endpoint that each lower rank's `listen` has returned for this one."""
        self._transport.connect(endpoints)

    def execute(self, orders: Sequence[Order]) -> tuple[Any, list[Period]]:
        """Return the last order's answer, and the periods of compiling, counted from the start."""
        started = time.perf_counter()
        self._cpu_clock = time.pthread_getcpuclockid(threading.get_ident())
        try:
            for order in orders:
                answer = execute(self._shards[0], *order)
        finally:
            self._cpu_clock = None
        return answer, COMPILE_TIMER.periods_after(started)

    def ping(self) -> bool:
        """Raise EngineError if a connection has ended, or if an operation is blocked.

        It is if it has long used no CPU time, as on a dead file system.
        """
        for shard in self._shards:
            shard.transport.require_unbroken()
        clock = self._cpu_clock
        cpu_seconds = None if clock is None else time.clock_gettime(clock)
        if cpu_seconds is None or cpu_seconds != self._cpu_seconds:
            self._cpu_seconds, self._last_active = cpu_seconds, time.monotonic()
        elif time.monotonic() - self._last_active > STUCK_SECONDS:
            raise EngineError(f"a shard has been blocked for {STUCK_SECONDS:g} s")
        return COMPILE_TIMER.seconds() > self._compiled_before

    def cancel(self) -> None:
        for shard in self._shards:
            shard.transport.cancel()

    def close(self) -> None:
        while self._shards:
            self._shards.pop().close()


class DriverService(Service):
    """Runs the driver's task in an actor, and is the `Monitor` that the task reports to."""

    def __init__(self) -> None:
        self._reports: deque[Report] = deque(maxlen=_UNREAD_REPORTS)
        self._interrupted = threading.Event()
        self._cancellation = Call()

    def run(self, task: Task[T], actors: Sequence[Actor]) -> tuple[T, float]:
        """Run `task` on the shards in `actors`, and return its result and their compile seconds."""
        shards = ActorShards(actors, self._gather)
        result = task(shards, self)
        shards.flush()
        return result, shards.compile_seconds()

    def poll(self, interrupted: bool) -> list[Report]:
        """Pass on whether the user has interrupted, and return the reports since the last poll."""
        if interrupted:
            self._interrupted.set()
        return [self._reports.popleft() for _ in range(len(self._reports))]

    def report(self, report: Report) -> None:
        self._reports.append(report)

    def interrupted(self) -> bool:
        return self._interrupted.is_set()

    def cancel(self) -> None:
        self._cancellation.set_result(Raised(EngineError("the driver was cancelled")))

    def _gather(self, calls: Sequence[Call]) -> list[Any]:
        """Wait for all answers to `calls`, but raise at the first failure or on `cancel`."""
        pending = {*calls, self._cancellation}
        while len(pending) > 1:
            done, pending = wait(pending, return_when=FIRST_COMPLETED)
            for call in done:
                answer_of(call)
        return list(map(answer_of, calls))
