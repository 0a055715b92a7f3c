"""The best point so far, and whether it still improves."""

import math

from cluster_pdlp.model.events import Monitor
from cluster_pdlp.model.result import Progress
from cluster_pdlp.shard.iterates import Statistics
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.budget import Budget
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.termination import Accuracy, Termination

_FAR_FROM_BEST = 1e3
# A run has stalled if its best point has not become twice as good in its second half.
_EARLIEST_STALL, _PROGRESS = 10_000, 0.5


class Scoreboard:
    def __init__(
        self, shards: ShardGroup, termination: Termination, budget: Budget, monitor: Monitor
    ) -> None:
        self._shards = shards
        self._termination = termination
        self._budget = budget
        self._monitor = monitor
        self._least_badness: float | None = None
        self._milestone = budget.iterations, math.inf  # the last great gain, and its badness

    def record(self, statistics: Statistics) -> Accuracy:
        """Of the main course's candidate, which is kept if it is the best so far."""
        accuracy = self._termination.accuracy(statistics)
        badness, least = self._termination.badness(accuracy), self._least_badness
        if least is None or badness < least or self._termination.is_optimal(accuracy):
            self._least_badness = badness
            self._shards.run(Shard.keep_as_best)
        if badness <= _PROGRESS * self._milestone[1]:
            self._milestone = self._budget.iterations, badness
        return accuracy

    def report(self, accuracy: Accuracy | None) -> None:
        """During a detour there is none, and the last one is repeated."""
        if accuracy:
            self._reported = accuracy
        self._monitor.report(
            Progress(
                iteration=self._budget.iterations,
                seconds=self._budget.seconds,
                objective=self._reported.objective,
                dual_objective=self._reported.dual_objective,
                primal_residual=self._reported.primal_residual,
                dual_residual=self._reported.dual_residual,
                gap=self._reported.gap,
            )
        )

    def far_from_best(self, accuracy: Accuracy) -> bool:
        return self._termination.badness(accuracy) > _FAR_FROM_BEST * (self._least_badness or 0.0)

    def stalled(self) -> bool:
        return self._budget.iterations >= max(_EARLIEST_STALL, 2 * self._milestone[0])
