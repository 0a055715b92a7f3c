"""The job's log: JSON lines, in segments because an object cannot be appended to."""

import json
import re
import threading
import time
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from cluster_pdlp.formats.storage import StoragePath, require_known_version
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.events import Event, Report
from cluster_pdlp.model.plain import to_plain
from cluster_pdlp.model.result import Progress

FORMAT_VERSION = 1

Line = dict[str, Any]

_FILE = re.compile(r"\d{6}-[0-9a-f]{8}-\d{6}\.jsonl")
SEGMENT_LINES = 500  # the most lines in one file of the log, which is written whole each time
# Checks are logged ever more sparsely, which suits a plot against time of any length.
_PAUSE_PER_SECOND, _LONGEST_PAUSE = 0.02, 60.0


class LogWriter:
    """Writes one run's log. One thread may `add` while another is in `flush`."""

    def __init__(self, job: StoragePath, run: str) -> None:
        self._folder = job / "log"
        self._run = run
        self._lock = threading.Lock()
        self._lines: list[str] = []  # from the start of the current segment
        self._segment = self._stored = 0
        self._skipped: Progress | None = None
        self._quiet_until = 0.0

    def add(self, report: Report) -> None:
        """Remember a line for the next flush: each event, and progress that is due."""
        with self._lock:
            if isinstance(report, Event):
                if self._skipped:
                    self._add_progress(self._skipped)
                self._append(report.kind, {"message": report.message, **report.details})
                self._quiet_until = 0.0  # a recovery turns the clock back
            elif report.seconds >= self._quiet_until:
                self._add_progress(report)
            else:
                self._skipped = report

    def has_new_lines(self) -> bool:
        return len(self._lines) > self._stored

    def flush(self) -> None:
        """Store the new lines, by writing the current segment again."""
        while self.has_new_lines():
            with self._lock:
                lines = self._lines[:SEGMENT_LINES]
            with (self._folder / f"{self._run}-{self._segment:06}.jsonl").create() as file:
                file.write("".join(lines).encode())
            self._stored = len(lines) % SEGMENT_LINES
            if not self._stored:
                self._segment += 1
                with self._lock:
                    del self._lines[:SEGMENT_LINES]

    def _add_progress(self, progress: Progress) -> None:
        self._append("progress", asdict(progress))
        self._skipped = None
        pause = min(_PAUSE_PER_SECOND * progress.seconds, _LONGEST_PAUSE)
        self._quiet_until = progress.seconds + pause

    def _append(self, kind: str, details: Line) -> None:
        line = {"format_version": FORMAT_VERSION, "time": time.time(), "run": self._run}
        self._lines.append(json.dumps(to_plain({**line, "event": kind, **details})) + "\n")


class LogReader:
    """Follows the log of all runs of a job."""

    def __init__(self, job: StoragePath) -> None:
        self._folder = job / "log"
        self._read: dict[str, tuple[int, int]] = {}  # by segment: its bytes and lines so far

    def new_lines(self) -> Iterator[Line]:
        """Yield the lines that earlier calls have not."""
        for file, info in self._folder.listing():
            size, count = self._read.get(file.name, (0, 0))
            if _FILE.fullmatch(file.name) and info.size > size:
                size, lines = file.read_whole(_size_and_lines)
                self._read[file.name] = size, len(lines)
                for line in lines[count:]:
                    if not isinstance(line, dict) or "event" not in line:
                        raise InputError(f"{file} is damaged: a line is no event")
                    require_known_version(line, FORMAT_VERSION, file)
                    yield line


def _size_and_lines(segment: bytes) -> tuple[int, list[Any]]:
    return len(segment), list(map(json.loads, segment.splitlines()))
