"""Names for the rows in the driver's reports, as the shards know only numbers."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from cluster_pdlp.model.errors import Error
from cluster_pdlp.model.events import Event, Monitor, Report

if TYPE_CHECKING:
    from cluster_pdlp.formats.inputs import AnyInstance

_SHARE_OF_TIME = 0.01


class RowNamingMonitor:
    """Passes reports on to `monitor`, with the names of the violated rows added.

    `instance` is None for a presolved problem, whose rows are not the user's and are left out.
    """

    def __init__(self, monitor: Monitor, instance: "AnyInstance | None") -> None:
        self._monitor, self._instance = monitor, instance
        self._names: dict[int, str | None] = {}
        self._seconds = 0.0  # spent on looking them up

    def interrupted(self) -> bool:
        return self._monitor.interrupted()

    def report(self, report: Report) -> None:
        if isinstance(report, Event) and (rows := report.details.get("violated_rows")) is not None:
            self._look_up([row["row"] for row in rows], report.details["seconds"])
            named = [{**row, "name": self._names.get(row["row"])} for row in rows]
            details = {**report.details, "violated_rows": named if self._instance else None}
            report = replace(report, details=details)
        self._monitor.report(report)

    def _look_up(self, rows: list[int], solve_seconds: float) -> None:
        """Find the names of `rows`. That may read storage, and is worth no failure or delay."""
        started, new = time.monotonic(), [row for row in rows if row not in self._names]
        if new and self._instance and self._seconds <= 1 + _SHARE_OF_TIME * solve_seconds:
            with suppress(Error):
                self._names |= self._instance.some_names("row", new)
            self._seconds += time.monotonic() - started
