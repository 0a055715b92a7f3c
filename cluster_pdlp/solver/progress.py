"""The best point so far, and the reports of progress."""

import math

from cluster_pdlp.model.events import Monitor
from cluster_pdlp.model.result import Progress
from cluster_pdlp.shard.iterates import Audit, Statistics
from cluster_pdlp.shard.run import Run
from cluster_pdlp.solver.budget import Budget
from cluster_pdlp.solver.event_log import EventLog
from cluster_pdlp.solver.group import RunShards
from cluster_pdlp.solver.judging.termination import Accuracy, Termination, Verdict

_FAR_FROM_BEST = 1e3


def audit_for(termination: Termination, shards: RunShards) -> Audit | None:
    """Audit a run's candidate, just measured, if the test is one that needs it."""
    needed = termination.componentwise
    return shards.reduce(Run.audit, termination.unmet_tolerance) if needed else None


class ProgressTracker:
    """Keeps the best of the main run's candidates, and reports each to the user."""

    def __init__(
        self,
        shards: RunShards,
        termination: Termination,
        budget: Budget,
        log: EventLog,
        monitor: Monitor,
    ) -> None:
        self.shards = shards
        self.termination = termination
        self.budget = budget
        self.log = log
        self._monitor = monitor
        self._best: Statistics | None = None
        self._best_error = math.inf  # its worst, as a multiple of the tolerance
        self._reported: Accuracy | None = None

    def record(self, statistics: Statistics, audited: bool = False) -> Verdict:
        """Judge the main run's candidate, and save it if it is the best so far.

        The candidate is `audited` on request, and whenever it may be optimal.
        """
        termination, best = self.termination, self._best
        audited = audited or termination.needs_audit(statistics)
        verdict = termination.judge(
            statistics, audit_for(termination, self.shards) if audited else None
        )
        if not best or verdict.optimal or termination.is_better(statistics, best):
            self._best, self._best_error = statistics, verdict.worst_error
            self.shards.post(Run.save_best)
        return verdict

    def record_start(self) -> Verdict:
        """Audit the starting point, and make it the best. This is repeated once it has scales."""
        self._best = None
        return self.record(self.shards.reduce(Run.measure), audited=True)

    def report(self, accuracy: Accuracy | None) -> None:
        """Send the user a `Progress`. None repeats the last figures, for a side run."""
        self._reported = accuracy = accuracy or self._reported
        assert accuracy
        self._monitor.report(
            Progress(
                iteration=self.budget.iterations,
                seconds=self.budget.seconds,
                objective=accuracy.objective,
                dual_objective=accuracy.dual_objective,
                primal_residual=accuracy.primal_residual,
                dual_residual=accuracy.dual_residual,
                gap=accuracy.gap,
            )
        )

    def far_from_best(self, accuracy: Accuracy) -> bool:
        """Whether a point is worse than the best one by orders of magnitude."""
        return self.termination.worst_error(accuracy) > _FAR_FROM_BEST * self._best_error
