"""Starting the shards again after a failure."""

import time
from collections.abc import Callable
from dataclasses import replace

from cluster_pdlp import engines
from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.jobs.monitor import JobMonitor
from cluster_pdlp.model.errors import EngineError, TooLargeError, UnreadableError
from cluster_pdlp.model.events import Event
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Result
from cluster_pdlp.model.storage_errors import OutageError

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
    failures, worked = 0, False
    while True:
        checkpoints, size, monitor.abort_on_stop = monitor.checkpoints, 0, True
        try:
            with engines.start(options, header, shrink=worked) as engine:
                size = engine.shards.size
                if not worked:  # the same cut again gives the same bits
                    options, worked = replace(options, shards=size, threads=engine.threads), True
                if result := attempt(engine):
                    return result
        except (EngineError, OutageError, TooLargeError, UnreadableError) as error:
            if isinstance(error, UnreadableError):
                if not monitor.under_way:
                    raise
                error = OutageError(str(error))
            if not worked or (isinstance(error, TooLargeError) and size == options.shards):
                raise
            if monitor.interrupted():
                raise KeyboardInterrupt from error
            failures = 1 if monitor.checkpoints > checkpoints else failures + 1
            if failures > options.retries:
                if isinstance(error, OutageError):
                    raise error
                raise EngineError(f"{error}. Gave up after {options.retries} retries") from error
            message = f"{error}; starting again (retry {failures} of {options.retries})"
            monitor.report(Event("recovery", message, {"retry": failures}))
            monitor.abort_on_stop = True
            time.sleep(min(2 ** (failures - 1) - 1, _LONGEST_PAUSE))
