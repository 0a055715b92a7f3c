"""The threads that keep a run's lease and its log fresh."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from cluster_pdlp.jobs.lease import Lease, TakenOverError
from cluster_pdlp.jobs.log import LogWriter
from cluster_pdlp.jobs.monitor import JobMonitor
from cluster_pdlp.model.errors import Error
from cluster_pdlp.model.events import Event, Report
from cluster_pdlp.model.result import Progress
from cluster_pdlp.model.storage_errors import OUT_OF_REACH, StorageError

# Each beat is a few requests to object storage, which may allow one write a second to an object.
# They slow down as a run ages.
_SHORTEST_PAUSE, _LONGEST_PAUSE, _PAUSE_PER_SECOND = 1.0, 10.0, 0.01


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
        try:
            with suppress(*OUT_OF_REACH):  # which is no reason to seem dead
                lease.fence.require_held()
            lease.beat()
        except TakenOverError:
            monitor.stop()
            ended.set()

    def relay_cancel() -> None:
        if lease.cancel_requested():
            monitor.stop()

    def repeat(duty: Callable[[], None]) -> None:
        while not ended.wait(pause()):
            with suppress(Error):  # a lasting fault shows at the next checkpoint
                duty()

    monitor.listeners.append(record)
    # A thread for each, so that a request which keeps failing holds up no other.
    threads = [
        threading.Thread(target=repeat, args=[duty], name="cluster-pdlp-heartbeat", daemon=True)
        for duty in (beat, relay_cancel, log.flush)
    ]
    for thread in threads:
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
        for thread in threads:
            thread.join()
        if worth_recording:
            with suppress(StorageError):
                log.flush()
            lease.release(failure)
        else:
            lease.withdraw()
