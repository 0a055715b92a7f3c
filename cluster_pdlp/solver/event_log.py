"""What the driver adds to a job's log for the sake of its report."""

from itertools import chain

from cluster_pdlp.model.events import Event, Monitor
from cluster_pdlp.model.plain import to_plain
from cluster_pdlp.shard.diagnostics import survey
from cluster_pdlp.solver.budget import Budget
from cluster_pdlp.solver.group import ShardGroup

_VIOLATED_ROWS = 10
_SHORTEST_PAUSE, _LONGEST_PAUSE, _PAUSE_PER_SECOND = 5.0, 1800.0, 0.2  # between two surveys


class Journal:
    """It does nothing for a solve that keeps no log."""

    def __init__(self, shards: ShardGroup, budget: Budget, monitor: Monitor, kept: bool) -> None:
        self._shards, self._budget, self._monitor, self._kept = shards, budget, monitor, kept
        self._due = budget.seconds + _SHORTEST_PAUSE
        self._stage = ""

    def enter(self, stage: str) -> None:
        self._budget.enter(stage)
        if self._stage not in ("", stage):
            self._add("stage", stage)
        self._stage = stage

    def restarted(self) -> None:
        self._add("restart", f"at iteration {self._budget.iterations:,}")

    def survey_if_due(self) -> None:
        """Just after the main course's candidate has been measured."""
        if self._budget.seconds >= self._due:
            self.survey(has_point=True)

    def survey(self, has_point: bool) -> None:
        if not self._kept:
            return
        found = self._shards.run(survey, _VIOLATED_ROWS * has_point)
        worst = sorted(chain.from_iterable(own.violations for own in found), reverse=True)
        self._add(
            "survey",
            f"of the shards' time and the violated rows, at iteration {self._budget.iterations:,}",
            stages=to_plain(self._budget.spent().stages),
            compute_seconds=[own.compute_seconds for own in found],
            waiting_seconds=[own.waiting_seconds for own in found],
            violated_rows=[own._asdict() for own in worst[:_VIOLATED_ROWS]] if has_point else None,
        )
        seconds = self._budget.seconds
        self._due = seconds + min(max(_SHORTEST_PAUSE, _PAUSE_PER_SECOND * seconds), _LONGEST_PAUSE)

    def _add(self, kind: str, message: str, **details: object) -> None:
        if self._kept:
            moment = {"iteration": self._budget.iterations, "seconds": self._budget.seconds}
            self._monitor.report(Event(kind, message, {**moment, **details}))
