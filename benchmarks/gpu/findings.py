"""What a trial finds, and the file and the terminal that get each finding as it comes."""

import json
import os
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any


class Outcome(StrEnum):
    PASSED = "passed"
    SKIPPED = "skipped"  # as this machine lacks a package, a tool or some data
    UNFINISHED = "unfinished"  # for lack of time
    FAILED = "failed"


@dataclass(frozen=True)
class Finding:
    name: str
    outcome: Outcome
    figures: dict[str, Any] = field(default_factory=dict)
    detail: str = ""

    @property
    def is_sound(self) -> bool:
        return self.outcome in (Outcome.PASSED, Outcome.SKIPPED)

    def __str__(self) -> str:
        figures = (
            f"{name} {value:.3g}" if isinstance(value, float) else f"{name} {value}"
            for name, value in self.figures.items()
        )
        cause = [] if self.outcome is Outcome.PASSED else self.detail.strip().splitlines()[-1:]
        facts = ", ".join([*figures, *cause])
        return f"{self.outcome:10} {self.name}{': ' * bool(facts)}{facts}"


Report = Callable[[Finding], None]


def passed_if(condition: bool) -> Outcome:
    return Outcome.PASSED if condition else Outcome.FAILED


class Journal:
    """Appends findings to the file at `path`, as a line of JSON each, and prints them."""

    def __init__(self, path: Path) -> None:
        self._path, self._started = path, time.monotonic()
        self._run = time.strftime("%Y-%m-%dT%H:%M:%S%z")
        self._findings: dict[str, list[Finding]] = {}

    @property
    def is_sound(self) -> bool:
        return all(each.is_sound for found in self._findings.values() for each in found)

    def add(self, part: str, finding: Finding) -> None:
        self._findings.setdefault(part, []).append(finding)
        seconds = round(time.monotonic() - self._started, 1)
        record = {"run": self._run, "at": seconds, "part": part, **asdict(finding)}
        with self._path.open("a") as file:
            print(json.dumps(record), file=file, flush=True)
            os.fsync(file.fileno())
        print(f"{seconds:5.0f} s  {part:11}{finding}", flush=True)

    def print_summary(self) -> None:
        """Count each part's outcomes, and repeat what did not pass."""
        print()
        for part, found in self._findings.items():
            counts = Counter(each.outcome for each in found)
            print(f"{part}: {', '.join(f'{count} {name}' for name, count in counts.items())}")
            for finding in found:
                if not finding.is_sound:
                    print(f"  {finding}")
        print(f"The findings are in {self._path}.")
