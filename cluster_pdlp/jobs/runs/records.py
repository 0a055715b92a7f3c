"""The record that each run keeps of itself in the job's folder."""

import os
import re
import socket
import time
from dataclasses import dataclass
from typing import Literal

from cluster_pdlp.formats.storage import StoragePath, require_known_version, skipping_missing_or_bad
from cluster_pdlp.model.plain import from_plain, to_plain
from cluster_pdlp.model.result import Progress
from cluster_pdlp.processes import has_ended, pid_namespace, start_of

FORMAT_VERSION = 1
STALE_SECONDS = 60.0  # six of the slowest heartbeats, which leaves room for clocks that differ

_FILE = re.compile(r"\d{6}-[0-9a-f]{8}\.json")  # a serial number and a random token

# The runs of this process. One that could not record its end is still known to have ended.
LIVE_HERE: set[str] = set()


@dataclass(frozen=True)
class Process:
    """Identifies a process well enough to tell, on its own machine, that it has died."""

    host: str
    pid: int
    space: str  # its `pid_namespace`, which is empty if that is unknown
    started: float  # seconds after boot, which tell a process from a later one with its number

    @classmethod
    def current(cls) -> "Process":
        pid = os.getpid()
        return cls(socket.gethostname(), pid, pid_namespace(), start_of(pid) or 0.0)

    def known_dead(self) -> bool:
        """Whether the process is certainly gone. Of another machine's, that is never known."""
        is_here = self.space and self.space == pid_namespace()
        return bool(is_here and has_ended(self.pid, self.started))


@dataclass
class RunRecord:
    """One run of a job, as its file in runs/ describes it. Times are seconds since 1970."""

    name: str
    process: Process
    started: float
    heartbeat: float
    state: Literal["claiming", "running", "finished", "failed"] = "claiming"
    progress: Progress | None = None
    error: str | None = None
    error_type: str | None = None

    @property
    def token(self) -> str:
        return self.name.partition("-")[2]

    def is_live(self) -> bool:
        """Whether the run has not ended, has a recent heartbeat, and is not known to be dead."""
        if self.state not in ("claiming", "running"):
            return False
        if self.process == Process.current():
            return self.name in LIVE_HERE
        return time.time() - self.heartbeat < STALE_SECONDS and not self.process.known_dead()

    def write(self, job: StoragePath) -> None:
        run_file(job, self.name).write_json({"format_version": FORMAT_VERSION, **to_plain(self)})


def run_file(job: StoragePath, name: str) -> StoragePath:
    """Where the run of this name keeps its record."""
    return job / "runs" / f"{name}.json"


def cancel_file(job: StoragePath, name: str) -> StoragePath:
    """The file whose existence asks the run of this name to stop."""
    return job / "runs" / f"{name}.cancel"


def is_run_file(path: StoragePath) -> bool:
    return path.path.endswith(f"/runs/{path.name}") and bool(_FILE.fullmatch(path.name))


def read_runs(job: StoragePath, after: str = "") -> list[RunRecord]:
    """The runs whose names sort after `after`, the oldest first."""
    files = filter(is_run_file, (job / "runs").children())
    found = (_read(file) for file in files if file.name.removesuffix(".json") > after)
    return [run for run in found if run]


def latest_run(job: StoragePath) -> RunRecord | None:
    """The run that holds the folder, or else a live one that claims it, or else the last."""
    runs = [run for run in read_runs(job) if run.state != "claiming" or run.is_live()]
    holders = [run for run in runs if run.state != "claiming"]
    return holders[-1] if holders and holders[-1].is_live() else runs[-1] if runs else None


def _read(file: StoragePath) -> RunRecord | None:
    content = None
    with skipping_missing_or_bad():  # it was withdrawn; or is damaged, which a live run's is not
        content = file.read_json()
    if content is None:
        return None
    require_known_version(content, FORMAT_VERSION, file)
    try:
        return from_plain(RunRecord, content)
    except (TypeError, ValueError):
        return None
