"""A job as seen from outside, through nothing but its folder."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any, Literal

from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.jobs import checkpoints
from cluster_pdlp.jobs.folder import JobFolder
from cluster_pdlp.jobs.log import Line, LogReader
from cluster_pdlp.jobs.runs import STALE_SECONDS, RunRecord, cancel_file, is_run_file, read_runs
from cluster_pdlp.model.errors import EngineError, InputError
from cluster_pdlp.model.options import Location
from cluster_pdlp.model.result import Progress, Result
from cluster_pdlp.model.storage_errors import OutageError

_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.2, 5.0
# Dask starts a submitted job again after its worker is lost, which takes it a moment.
_GRACE_SECONDS = 5.0


@dataclass(frozen=True, kw_only=True)
class JobStatus:
    """What a job's folder says of it at one moment.

    `state` is of the latest run. Unless that has finished, `result` is an earlier run's.
    """

    folder: str
    state: Literal["running", "finished", "failed", "dead"]
    result: Result | None = None
    progress: Progress | None = None
    error: str | None = None
    host: str | None = None
    heartbeat_seconds: float | None = None  # how long ago the last one was
    checkpoint_iteration: int | None = None
    rows: int | None = None
    columns: int | None = None

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON values, with the result's `status` added if the job has finished."""
        progress = self.progress and {
            name: figure if math.isfinite(figure) else None
            for name, figure in asdict(self.progress).items()
        }
        return {
            **vars(self),
            "status": self.result.status if self.result and self.state == "finished" else None,
            "result": self.result and self.result.to_dict(),
            "progress": progress,
        }


class Job:
    """The job in a folder, whoever started it."""

    def __init__(self, job_dir: Location) -> None:
        self._folder = JobFolder(job_dir)
        self._path = self._folder.path

    def __repr__(self) -> str:
        return f"Job({self._path.location!r})"

    def status(self) -> JobStatus:
        """Read the job's state, its last progress and any result from its folder."""
        run = self._latest_run()
        result = None
        with suppress(InputError):  # there is none, or a live run is replacing it
            result = self._folder.stored_result()
        if run is None:
            if not self._folder.description.exists():
                raise InputError(f"{self._path} holds no job")
            state: Any = "finished" if result else "dead"
            return JobStatus(folder=str(self._path), state=state, result=result)
        sizes = self._folder.recorded().get("problem", {})
        return JobStatus(
            folder=str(self._path),
            state=_state(run),
            result=result,
            progress=run.progress,
            error=run.error,
            host=run.process.host,
            heartbeat_seconds=max(0.0, time.time() - run.heartbeat),
            checkpoint_iteration=self._checkpoint_iteration(),
            rows=sizes.get("rows"),
            columns=sizes.get("columns"),
        )

    def wait(self, timeout: float | None = None) -> Result:
        """Wait until the job has ended and return its result, or raise its error or a timeout."""
        for _ in self._while_running(timeout):
            pass
        status, run = self.status(), self._latest_run()
        if status.state == "finished":
            return self._folder.stored_result()
        if status.state == "failed":
            kind = InputError if run and run.error_type == "InputError" else EngineError
            raise kind(f"the job in {self._path} failed: {status.error}")
        raise EngineError(f"the job in {self._path} is dead; run it again to resume it")

    def cancel(self, timeout: float | None = None) -> JobStatus:
        """Ask the job to store its best point and a checkpoint, and wait until it has ended."""
        for run in self._while_running(timeout):
            if not (request := cancel_file(self._path, run.name)).exists():
                request.write_json({"time": time.time()})
        return self.status()

    def logs(self, follow: bool = False) -> Iterator[Line]:
        """Yield the lines of the job's log, and with `follow` new ones until the job has ended."""
        self.status()
        reader = LogReader(self._path)
        for _ in self._while_running(None) if follow else ():
            with suppress(OutageError):
                yield from reader.new_lines()
        yield from reader.new_lines()

    def _while_running(self, timeout: float | None) -> Iterator[RunRecord]:
        """Poll the folder, and yield the live run each time, until no run is left."""
        started = grace = time.monotonic()
        seen = False
        while True:
            asked = time.monotonic()
            try:
                run = self._latest_run()
                if time.monotonic() - asked > _GRACE_SECONDS:  # it rode out an outage
                    grace, seen = time.monotonic() + STALE_SECONDS, True
                if run and run.is_live():
                    grace, seen = time.monotonic() + _GRACE_SECONDS, True
                    yield run
                elif not (seen and run and run.state == "running") or time.monotonic() > grace:
                    return
            except OutageError:  # which holds up the job's heartbeat too
                grace, seen = time.monotonic() + STALE_SECONDS, True
            waited = time.monotonic() - started
            if timeout is not None and waited >= timeout:
                raise TimeoutError(f"the job in {self._path} is still running")
            pause = min(max(_SHORTEST_PAUSE, waited / 20), _LONGEST_PAUSE)
            time.sleep(pause if timeout is None else min(pause, timeout - waited))

    def _latest_run(self) -> RunRecord | None:
        """The run that holds the folder, or else a live one that claims it, or else the last."""
        runs = [run for run in read_runs(self._path) if run.state != "claiming" or run.is_live()]
        holders = [run for run in runs if run.state != "claiming"]
        return holders[-1] if holders and holders[-1].is_live() else runs[-1] if runs else None

    def _checkpoint_iteration(self) -> int | None:
        for path in checkpoints.committed(self._path):
            with suppress(checkpoints.DamagedError):
                return checkpoints.Manifest.read(path).spent.iterations
        return None


def _state(run: RunRecord) -> Literal["running", "finished", "failed", "dead"]:
    if run.state == "finished" or run.state == "failed":
        return run.state
    return "running" if run.is_live() else "dead"


def statuses_under(path: StoragePath) -> Iterator[JobStatus]:
    """Yield the status of the job at `path`, or of each below it. An unreadable one has failed."""
    entries = path.listing(recursive=False)
    names = {entry.name for entry, _ in entries}
    has_runs = "runs" in names and any(map(is_run_file, (path / "runs").children()))
    if has_runs or {"job.json", "result.json"} <= names:
        try:
            yield Job(path.location).status()
        except InputError as error:
            yield JobStatus(folder=str(path), state="failed", error=str(error))
    elif not {"matrix", "rows", "columns"} <= names:
        for entry, info in entries:
            if not info.is_file and not entry.name.startswith("."):
                yield from statuses_under(entry)
