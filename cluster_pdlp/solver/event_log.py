"""The events that the driver adds to a job's log, from which the HTML report is drawn."""

from itertools import chain

from cluster_pdlp.model.events import Event, Monitor
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.plain import to_plain
from cluster_pdlp.shard.diagnostics import diagnostics
from cluster_pdlp.solver.budget import Budget, StageName
from cluster_pdlp.solver.group import RunShards

_VIOLATED_ROWS = 10
# The seconds between two diagnoses are a part of those so far, up to a limit.
_LONGEST_INTERVAL, _INTERVAL_SHARE = 1800.0, 0.2


class EventLog:
    """Reports restarts, changes of stage and the shards' diagnostics, if the solve has a folder."""

    def __init__(
        self, shards: RunShards, budget: Budget, monitor: Monitor, options: Options
    ) -> None:
        self._shards = shards
        self._budget = budget
        self._monitor = monitor
        self._enabled = bool(options.out)
        self._least_interval = options.tuning.least_survey_seconds
        self._due = budget.seconds + self._least_interval
        self._stage: StageName | None = None

    def entered(self, stage: StageName) -> None:
        """Log that the iterations are in `stage`, if that is a change."""
        if self._stage not in (None, stage):
            self._add("stage", stage.value)
        self._stage = stage

    def restarted(self) -> None:
        self._add("restart", f"at iteration {self._budget.iterations:,}")

    def diagnose_if_due(self) -> None:
        """Log the diagnostics of the main run's candidate, just measured, if it is time to."""
        if self._budget.seconds >= self._due:
            self.diagnose(has_point=True)

    def diagnose(self, has_point: bool) -> None:
        """Log a `survey` event: each shard's times, and the worst rows if there is a point."""
        if not self._enabled:
            return
        by_shard = self._shards.group.call(
            diagnostics, self._shards.key, _VIOLATED_ROWS * has_point
        )
        rows = chain.from_iterable(shard.violated_rows for shard in by_shard)
        worst = sorted(rows, reverse=True)[:_VIOLATED_ROWS]
        self._add(
            "survey",
            f"of the shards' time and the violated rows, at iteration {self._budget.iterations:,}",
            stages=to_plain(self._budget.spent().stages),
            compute_seconds=[shard.compute_seconds for shard in by_shard],
            waiting_seconds=[shard.waiting_seconds for shard in by_shard],
            bytes_sent=[shard.bytes_sent for shard in by_shard],
            violated_rows=[row._asdict() for row in worst] if has_point else None,
        )
        seconds = self._budget.seconds
        self._due = seconds + min(
            max(self._least_interval, _INTERVAL_SHARE * seconds), _LONGEST_INTERVAL
        )

    def _add(self, kind: str, message: str, **details: object) -> None:
        if self._enabled:
            moment = {"iteration": self._budget.iterations, "seconds": self._budget.seconds}
            self._monitor.report(Event(kind, message, {**moment, **details}))
