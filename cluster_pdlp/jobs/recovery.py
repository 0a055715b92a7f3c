"""Starting the shards again after a failure, or when lost nodes have returned."""

import gc
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

from cluster_pdlp import engines
from cluster_pdlp.engines.engine import CanGrow, Engine
from cluster_pdlp.exchange.gpu.connection import NcclStuckError
from cluster_pdlp.jobs.monitor import JobMonitor
from cluster_pdlp.model.errors import EngineError, TooLargeError, UnreadableError
from cluster_pdlp.model.events import Event
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Result
from cluster_pdlp.model.storage_errors import OutageError
from cluster_pdlp.shard.shard import Shard

_LONGEST_PAUSE = 60.0


def with_recovery(
    attempt: Callable[[Engine], Result | None],
    options: Options,
    header: Header,
    monitor: JobMonitor,
) -> Result:
    """Call `attempt` on a fresh engine until it returns a result or has failed too often.

    It may return None to ask for another engine without counting as a failure.
    A cluster that has never worked is not tried again: that is more likely a mistake.
    """
    failures, expected = 0, None  # the shards to wait for, once some have worked
    nccl_fault = None
    with ExitStack() as connection:
        while True:
            checkpoints, size, monitor.abort_on_stop = monitor.checkpoints, 0, True
            if expected:
                gc.collect()  # an engine that has ended is in cycles, which Python seldom looks for
            if failures > 1:  # the fault may lie with the connection, or a cluster of our own
                connection.close()
            try:
                with engines.start(options, header, expected, monitor, connection) as engine:
                    size = engine.shards.size
                    if not expected:  # the same cut again gives the same bits
                        options = replace(options, shards=size, threads=engine.threads)
                    expected = size
                    if nccl_fault:
                        engine.shards.call(Shard.forgo_nccl, nccl_fault)
                    if result := attempt(engine):
                        return result
            except CanGrow as growth:
                failures, expected = 0, growth.shards
                message = f"nodes have returned; growing from {size} to {expected} shards"
                monitor.report(Event("growth", message, {"shards": expected}))
            except NcclStuckError as error:
                nccl_fault = str(error)
                monitor.report(
                    Event("recovery", f"{error}; starting again without it", {"retry": failures})
                )
            except (EngineError, OutageError, TooLargeError, UnreadableError) as error:
                too_large = isinstance(error, TooLargeError) and size == options.shards
                never_read = isinstance(error, UnreadableError) and not monitor.under_way
                if not expected or too_large or never_read:
                    raise
                failures = 1 if monitor.checkpoints > checkpoints else failures + 1
                expected = options.shards
                _prepare_retry(error, failures, options, monitor)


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
    time.sleep(min(2 ** (failures - 1) - 1, _LONGEST_PAUSE))
