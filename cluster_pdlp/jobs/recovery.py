"""Keeping an engine running: starting it again after a failure, or when lost nodes return."""

import gc
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import TypeVar

from cluster_pdlp import engines
from cluster_pdlp.engines.engine import CanGrow, Engine
from cluster_pdlp.exchange.gpu.connection import NcclStuckError
from cluster_pdlp.jobs.monitor import JobMonitor
from cluster_pdlp.model.errors import EngineError, TooLargeError, UnreadableError
from cluster_pdlp.model.events import Event
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.storage_errors import OutageError
from cluster_pdlp.shard.shard import Shard

T = TypeVar("T")
LONGEST_PAUSE = 60.0


class Supervisor:
    """Starts an engine for a problem of this size when needed, and keeps it until `close`."""

    def __init__(self, options: Options, header: Header, monitor: JobMonitor) -> None:
        self._options, self._header, self._monitor = options, header, monitor
        self._connection, self._running = ExitStack(), ExitStack()
        self._engine: Engine | None = None
        self._size = 0  # of the engine in use, or 0 while there is none
        self._expected: int | None = None  # the shards to wait for, once some have worked
        self._nccl_fault: str | None = None

    def run(self, attempt: Callable[[Engine], T | None]) -> T:
        """Call `attempt`, on a fresh engine after each failure, until it returns a result.

        It may return None to ask for another engine without counting as a failure.
        A cluster that has never worked is not tried again: that is more likely a mistake.
        """
        monitor, failures = self._monitor, 0
        while True:
            checkpoints, monitor.abort_on_stop = monitor.checkpoints, True
            if failures > 1:  # the fault may lie with the connection, or a cluster of our own
                self._connection.close()
            try:
                if (result := self._try(attempt)) is not None:
                    return result
            except CanGrow as growth:
                failures, self._expected = 0, growth.shards
                message = (
                    f"nodes have returned; growing from {self._size} to {growth.shards} shards"
                )
                monitor.report(Event("growth", message, {"shards": growth.shards}))
            except NcclStuckError as error:
                self._nccl_fault, message = str(error), f"{error}; starting again without it"
                monitor.report(Event("recovery", message, {"retry": failures}))
            except (EngineError, OutageError, TooLargeError, UnreadableError) as error:
                too_large = isinstance(error, TooLargeError) and self._size == self._options.shards
                never_read = isinstance(error, UnreadableError) and not monitor.under_way
                if not self._expected or too_large or never_read:
                    raise
                failures = 1 if monitor.checkpoints > checkpoints else failures + 1
                self._expected = self._options.shards
                _prepare_retry(error, failures, self._options, monitor)

    def close(self) -> None:
        self._engine = None
        with self._connection:
            self._running.close()

    def _try(self, attempt: Callable[[Engine], T | None]) -> T | None:
        """Make one attempt. The engine stays only if that gives a result."""
        with self._running.pop_all() as running:
            engine, self._engine = self._engine or self._started(running), None
            if (result := attempt(engine)) is not None:
                self._engine, self._running = engine, running.pop_all()
            return result

    def _started(self, running: ExitStack) -> Engine:
        options, self._size = self._options, 0
        if self._expected:
            gc.collect()  # an engine that has ended is in cycles, which Python seldom looks for
        engine = running.enter_context(
            engines.start(options, self._header, self._expected, self._monitor, self._connection)
        )
        if not self._expected:  # the same cut again gives the same bits
            self._options = replace(options, shards=engine.shards.size, threads=engine.threads)
        self._size = self._expected = engine.shards.size
        if self._nccl_fault:
            engine.shards.call(Shard.forgo_nccl, self._nccl_fault)
        return engine


def _prepare_retry(error: Exception, failures: int, options: Options, monitor: JobMonitor) -> None:
    """Report a failure and pause, or raise if the job is to stop or has failed too often."""
    if monitor.interrupted():
        raise KeyboardInterrupt from error
    if failures > options.retries:
        if isinstance(error, OutageError):
            raise error
        kind = OutageError if isinstance(error, UnreadableError) else EngineError
        raise kind(f"{error}. Gave up after {options.retries} retries") from error
    message = f"{error}; starting again (retry {failures} of {options.retries})"
    monitor.report(Event("recovery", message, {"retry": failures}))
    monitor.abort_on_stop = True
    time.sleep(min(2 ** (failures - 1) - 1, LONGEST_PAUSE))
