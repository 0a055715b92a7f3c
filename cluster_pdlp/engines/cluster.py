"""An engine made of actors, which notices when one of them dies or falls silent."""

import secrets
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from typing import Any

from cluster_pdlp.engines.calls import Actor, ActorShards, Call, answer_of
from cluster_pdlp.engines.engine import CanGrow, T, Task
from cluster_pdlp.jit import COMPILE_TIMER
from cluster_pdlp.model.errors import EngineError
from cluster_pdlp.model.events import Event, Monitor
from cluster_pdlp.model.options import Options

_WAIT_SECONDS, _WAITS_PER_POLL = 0.2, 3
_PING_SECONDS = 1.0


class _Watchdog:
    """Waits for calls while it pings every actor, and raises if one is silent for `timeout` s."""

    def __init__(self, actors: Mapping[str, Actor], timeout: float) -> None:
        self.timeout = timeout
        self._actors = actors
        self._pings = {name: actor.call("ping") for name, actor in actors.items()}
        self._silent_seconds = dict.fromkeys(actors, 0.0)
        self._checked = time.monotonic()

    def gather(self, calls: Sequence[Call]) -> list[Any]:
        """Wait for all answers to `calls`, but raise at the first failure or lost actor."""
        pending = set(calls)
        while pending:
            done, pending = wait(pending, _WAIT_SECONDS, FIRST_COMPLETED)
            for call in done:
                answer_of(call)
            if time.monotonic() - self._checked >= _PING_SECONDS:
                self._check()
        return list(map(answer_of, calls))

    def _check(self) -> None:
        """Ping again each actor that has answered, and raise if another is silent for too long."""
        self._checked = time.monotonic()
        for name, ping in self._pings.items():
            if ping.done():
                if answer_of(ping):  # which tells the user sooner than the operation's answer
                    COMPILE_TIMER.announce()
                self._pings[name], self._silent_seconds[name] = self._actors[name].call("ping"), 0.0
            else:
                # Counted in checks, so that a pause of this process is not blamed on an actor.
                self._silent_seconds[name] += _PING_SECONDS
                if self._silent_seconds[name] >= self.timeout:
                    raise EngineError(f"{name} has not answered for {self.timeout:g} s")


def _record_compiling(seconds: float) -> None:
    """Record in the user's process that actors have compiled for `seconds`, and say so."""
    if seconds:
        COMPILE_TIMER.remote_seconds += seconds
        COMPILE_TIMER.announce()


class ClusterEngine:
    """An engine whose driver and shards are actors on a Ray or Dask cluster.

    If it has fewer shards than `options` ask for, `room` tells how many the cluster could take now.
    """

    def __init__(
        self,
        driver: Actor,
        shards: Sequence[Actor],
        threads: int,
        options: Options,
        room: Callable[[], int],
    ) -> None:
        self.threads = threads
        self._driver = driver
        self._actors = shards
        self._wanted, self._room = options.shards or len(shards), room
        names = {"the driver": driver} | {f"shard {n}": actor for n, actor in enumerate(shards)}
        self._watchdog = _Watchdog(names, options.startup_timeout)
        self.shards = ActorShards(shards, self._watchdog.gather, _record_compiling)
        self._connect_shards(options.port_range, options.failure_timeout)
        shards_by_machine = Counter(
            self._watchdog.gather([actor.call("machine") for actor in shards])
        )
        self.memory = min(usable // count for (_, usable), count in shards_by_machine.items())
        self._watchdog.gather([driver.call("ping")])
        self._watchdog.timeout = options.failure_timeout

    def drive(self, task: Task[T], monitor: Monitor) -> T:
        self.shards.flush()
        running = self._driver.call("run", task, self._actors)
        while True:
            # Each poll takes a few milliseconds from the shards on the driver's node.
            for _ in range(_WAITS_PER_POLL):
                finished = running in wait([running], _WAIT_SECONDS).done
                if finished or monitor.interrupted():
                    break
            (reports,) = self._watchdog.gather([self._driver.call("poll", monitor.interrupted())])
            for report in reports:
                monitor.report(report)
            if finished:
                result, compile_seconds = answer_of(running)
                _record_compiling(compile_seconds)
                return result
            saved = any(isinstance(each, Event) and each.kind == "checkpoint" for each in reports)
            if saved and self.shards.size < self._wanted and not monitor.interrupted():
                self._grow_if_possible()

    def _grow_if_possible(self) -> None:
        if (shards := min(self._room(), self._wanted)) > self.shards.size:
            raise CanGrow(shards)

    def _connect_shards(self, ports: range | None, silence: float) -> None:
        """Let any two shards connect, under a secret that exists only for this group."""
        secret, ranked = secrets.token_hex(32).encode(), list(enumerate(self._actors))
        endpoints = self._watchdog.gather(
            [
                actor.call("listen", rank, len(ranked), secret, self.threads, ports, silence)
                for rank, actor in ranked
            ]
        )
        self._watchdog.gather(
            [
                actor.call("connect", {lower: endpoints[lower][rank] for lower in range(rank)})
                for rank, actor in ranked
            ]
        )
