"""A job's log, sorted by what the page shows."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from cluster_pdlp.jobs.log import Line
from cluster_pdlp.model.plain import from_plain
from cluster_pdlp.model.result import Progress

_NOTABLE = "start", "resume", "recovery", "checkpoint", "stage", "warning", "error"


@dataclass
class History:
    # A new curve begins where the clock goes back, as after a recovery.
    curves: list[list[Progress]] = field(default_factory=list)
    marks: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))  # seconds
    events: list[Line] = field(default_factory=list)
    survey: Line | None = None  # the last one
    row_survey: Line | None = None  # the last one of the user's own rows

    @classmethod
    def of(cls, lines: Iterable[Line]) -> "History":
        history, seconds = cls(), 0.0
        for line in lines:
            kind, earlier, seconds = line["event"], seconds, float(line.get("seconds", seconds))
            if kind == "progress":
                if not history.curves or seconds < earlier:
                    history.curves.append([])
                history.curves[-1].append(from_plain(Progress, line))
            elif kind == "survey":
                history.survey = line
                if line["violated_rows"] is not None:
                    history.row_survey = line
            else:
                history.marks[kind].append(seconds)
                if kind in _NOTABLE:
                    history.events.append(line)
        return history

    @property
    def stages(self) -> list[dict[str, Any]]:
        return self.survey["stages"] if self.survey else []

    @property
    def shards(self) -> list[tuple[float, float | None]]:
        """Each one's seconds of computing and of waiting."""
        times = self.survey or {"compute_seconds": [], "waiting_seconds": []}
        return list(zip(times["compute_seconds"], times["waiting_seconds"], strict=True))
