"""The best point so far, and whether it still improves."""

import math

from cluster_pdlp.model.events import Monitor
from cluster_pdlp.model.result import Progress
from cluster_pdlp.shard.best_point import BestPoint
from cluster_pdlp.shard.iterates import Statistics
from cluster_pdlp.solver.budget import Budget
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.termination import Accuracy, Termination

_FAR_FROM_BEST = 1e3
_EARLIEST_STALL = 10_000  # iterations
_PROGRESS = 0.5  # the factor by which the error must fall to count as progress


class ProgressTracker:
    """Ranks the main run's candidates by their worst error, and reports them to the user."""

    def __init__(
        self, shards: ShardGroup, termination: Termination, budget: Budget, monitor: Monitor
    ) -> None:
        self._shards = shards
        self._termination = termination
        self._budget = budget
        self._monitor = monitor
        self._least_error: float | None = None
        self._halved_at, self._halved_to = budget.iterations, math.inf  # the error's last halving
        self._reported: Accuracy | None = None

    def record(self, statistics: Statistics) -> Accuracy:
        """Return the accuracy of the main run's candidate, and save it if it is the best so far."""
        accuracy = self._termination.accuracy(statistics)
        error, least = self._termination.worst_error(accuracy), self._least_error
        if least is None or error < least or self._termination.is_optimal(accuracy):
            self._least_error = error
            self._shards.best.call(BestPoint.save)
        if error <= _PROGRESS * self._halved_to:
            self._halved_at, self._halved_to = self._budget.iterations, error
        return accuracy

    def report(self, accuracy: Accuracy | None) -> None:
        """Send the user a `Progress`. None repeats the last figures, for a feasibility run."""
        self._reported = accuracy = accuracy or self._reported
        assert accuracy
        self._monitor.report(
            Progress(
                iteration=self._budget.iterations,
                seconds=self._budget.seconds,
                objective=accuracy.objective,
                dual_objective=accuracy.dual_objective,
                primal_residual=accuracy.primal_residual,
                dual_residual=accuracy.dual_residual,
                gap=accuracy.gap,
            )
        )

    def far_from_best(self, accuracy: Accuracy) -> bool:
        """Whether a point is worse than the best one by orders of magnitude."""
        return self._termination.worst_error(accuracy) > _FAR_FROM_BEST * (self._least_error or 0.0)

    def stalled(self) -> bool:
        """Whether the iterations have doubled since the error last halved, in a long run."""
        return self._budget.iterations >= max(_EARLIEST_STALL, 2 * self._halved_at)
