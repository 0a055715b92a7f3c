"""The thread that keeps a run's lease and its log fresh."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from cluster_pdlp.jobs.lease import Lease, TakenOverError
from cluster_pdlp.jobs.log import LogWriter
from cluster_pdlp.jobs.monitor import JobMonitor
from cluster_pdlp.model.errors import Error
from cluster_pdlp.model.events import Event, Report
from cluster_pdlp.model.result import Progress
from cluster_pdlp.model.storage_errors import StorageError

# Each beat is a few requests to object storage, so they slow down as a run ages.
_SHORTEST_PAUSE, _LONGEST_PAUSE, _PAUSE_PER_SECOND = 0.5, 10.0, 0.01


@contextmanager
def holding(lease: Lease, monitor: JobMonitor, submitted: bool) -> Iterator[None]:
    """Renew `lease` until the context ends, log what `monitor` hears, and relay `cancel` to it.

    A run that ends before its first event has changed nothing. Unless it was `submitted`, and so
    has nowhere else to say why, it leaves no record.
    """
    log = LogWriter(lease.fence.job, lease.run.name)
    ended = threading.Event()
    worth_recording = submitted

    def record(report: Report) -> None:
        nonlocal worth_recording
        worth_recording = True
        log.add(report)
        if isinstance(report, Progress):
            lease.run.progress = report

    def pause() -> float:
        age = time.time() - lease.run.started
        return min(max(_SHORTEST_PAUSE, _PAUSE_PER_SECOND * age), _LONGEST_PAUSE)

    def beat() -> None:
        while not ended.wait(pause()):
            try:
                lease.fence.require_held()
                lease.beat()
                if lease.cancel_requested():
                    monitor.stop()
                log.flush()
            except TakenOverError:
                monitor.stop()
                return
            except Error:
                pass  # a lasting fault shows at the next checkpoint

    monitor.listeners.append(record)
    thread = threading.Thread(target=beat, name="cluster-pdlp-heartbeat", daemon=True)
    thread.start()
    failure = None
    try:
        yield
    except BaseException as error:
        failure = error
        log.add(Event("error", str(error) or "interrupted before there was a result"))
        raise
    finally:
        monitor.abort_on_stop = False
        ended.set()
        thread.join()
        if worth_recording:
            with suppress(StorageError):
                log.flush()
            lease.release(failure)
        else:
            lease.withdraw()
