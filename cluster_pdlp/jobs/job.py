"""A job as seen from outside, through nothing but its folder."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.jobs.checkpoints.manifest import newest_iteration
from cluster_pdlp.jobs.results.folder import JobFolder
from cluster_pdlp.jobs.results.stored_result import fetched, stored_result
from cluster_pdlp.jobs.runs.log import Line, LogReader
from cluster_pdlp.jobs.runs.records import RunRecord, cancel_file, is_run_file, latest_run
from cluster_pdlp.jobs.runs.watch import Watch
from cluster_pdlp.model.errors import EngineError, InputError, MissingError, UnreadableError
from cluster_pdlp.model.instance import QUADRATIC_SIZES
from cluster_pdlp.model.options import Location
from cluster_pdlp.model.plain import from_plain
from cluster_pdlp.model.reading import Caveats
from cluster_pdlp.model.result import Progress, Result
from cluster_pdlp.model.storage_errors import OUT_OF_REACH


@dataclass(frozen=True, kw_only=True)
class JobStatus:
    """What a job's folder says of it at one moment.

    `state` is of the latest run. Unless that has finished, `result` is an earlier run's.
    A job whose result has lost files has `failed`. Only a listing of jobs has `unknown`, for one
    that could not be read.
    """

    folder: str
    state: Literal["running", "finished", "failed", "dead", "unknown"]
    result: Result | None = None
    progress: Progress | None = None
    error: str | None = None
    host: str | None = None
    heartbeat_seconds: float | None = None  # how long ago the last one was
    checkpoint_iteration: int | None = None
    rows: int | None = None
    columns: int | None = None
    quadratic_nonzeros: int | None = None
    factor_rows: int | None = None
    factor_nonzeros: int | None = None
    relaxed: bool = False
    warnings: tuple[str, ...] = ()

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
            "warnings": list(self.warnings),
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
        return self._status_of(latest_run(self._path))

    def wait(self, timeout: float | None = None) -> Result:
        """Wait until the job has ended and return its result, or raise its error or a timeout."""
        watch = Watch(self._path, timeout)
        for _ in watch.while_running():
            pass
        status = watch.patiently(lambda: self._status_of(watch.run))
        if status.state == "finished" and status.result:
            return fetched(status.result, watch.patiently(self._folder.header))
        if status.state == "failed":
            of_input = not watch.run or watch.run.error_type in ("InputError", None)
            kind = InputError if of_input else EngineError
            raise kind(f"the job in {self._path} failed: {status.error}")
        raise EngineError(f"the job in {self._path} is dead; run it again to resume it")

    def cancel(self, timeout: float | None = None) -> JobStatus:
        """Ask the job to store its best point and a checkpoint, and wait until it has ended."""
        watch, asked = Watch(self._path, timeout), set()
        for run in watch.while_running():
            if run.name not in asked:
                cancel_file(self._path, run.name).write_json({"time": time.time()})
                asked.add(run.name)
        return watch.patiently(self.status)

    def logs(self, follow: bool = False) -> Iterator[Line]:
        """Yield the lines of the job's log, and with `follow` new ones until the job has ended."""
        self.status()
        reader = LogReader(self._path)
        if not follow:
            yield from reader.new_lines()
            return
        watch = Watch(self._path, None)
        for _ in watch.while_running():
            with suppress(*OUT_OF_REACH):
                yield from reader.new_lines()
        last: list[Line] = []
        watch.patiently(lambda: last.extend(reader.new_lines()))
        yield from last

    def _status_of(self, run: RunRecord | None) -> JobStatus:
        # Before any slow read, in which a heartbeat that was fresh would age.
        state = run and _state(run)
        result, loss = self._result_or_loss()
        recorded = self._folder.recorded() if run else self._folder.find_description()
        if recorded is None:
            raise InputError(f"{self._path} holds no job")
        caveats = Caveats(result.relaxed, result.warnings) if result else Caveats()
        if not result or state not in ("finished", None):
            caveats = from_plain(Caveats, recorded)
        known = JobStatus(folder=str(self._path), state="dead", result=result, **vars(caveats))
        if not (run and state):
            return replace(known, state="finished") if result else known
        error = run.error
        if state == "finished" and not result:
            if (latest := latest_run(self._path)) and latest.name != run.name:
                return self._status_of(latest)  # which is replacing the result
            state, error = "failed", loss
        sizes = recorded.get("problem", {})
        term: dict[str, Any] = {name: sizes.get(name, 0) for name in QUADRATIC_SIZES if sizes}
        return replace(
            known,
            state=state,
            progress=run.progress,
            error=error,
            host=run.process.host,
            heartbeat_seconds=max(0.0, time.time() - run.heartbeat),
            checkpoint_iteration=newest_iteration(self._path),
            rows=sizes.get("rows"),
            columns=sizes.get("columns"),
            **term,
        )

    def _result_or_loss(self) -> tuple[Result | None, str | None]:
        """The stored result if it is whole, or else what is wrong with it."""
        try:
            self._folder.require_whole(record := self._folder.read_result())
            return stored_result(self._folder, record.summary), None
        except InputError as error:
            if isinstance(error, UnreadableError) and not isinstance(error, MissingError):
                raise
            return None, str(error)


def _state(run: RunRecord) -> Literal["running", "finished", "failed", "dead"]:
    if run.state == "finished" or run.state == "failed":
        return run.state
    return "running" if run.is_live() else "dead"


def statuses_under(path: StoragePath) -> Iterator[JobStatus]:
    """Yield the status of the job at `path`, or of each below it. One with bad files has failed."""
    entries = path.listing(recursive=False)
    names = {entry.name for entry, _ in entries}
    has_runs = "runs" in names and any(map(is_run_file, (path / "runs").children()))
    if has_runs or {"job.json", "result.json"} <= names:
        try:
            yield Job(path.location).status()
        except UnreadableError as error:
            yield JobStatus(folder=str(path), state="unknown", error=str(error))
        except InputError as error:
            yield JobStatus(folder=str(path), state="failed", error=str(error))
    elif not {"matrix", "rows", "columns"} <= names:
        for entry, info in entries:
            if not info.is_file and not entry.name.startswith("."):
                yield from statuses_under(entry)
