"""What a run iterates towards: an optimum, or a point that meets one residual."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.certificates.rays import Ray
from cluster_pdlp.solver.budget import StageName
from cluster_pdlp.solver.convergence import Convergence
from cluster_pdlp.solver.group import RunShards
from cluster_pdlp.solver.judging.termination import Accuracy, ErrorRatios
from cluster_pdlp.solver.progress import ProgressTracker
from cluster_pdlp.solver.state import RunState, SideRun

# Data that are consistent but for their rounding admit a certificate, and also a point within the
# tolerance. The point is the more useful answer, so it gets a head start of this many iterations,
# which takes in the first try of the automatic finish.
_HEAD_START = 15_000


class Finding(NamedTuple):
    """How a run's best candidate stands with its goal."""

    reached: bool
    accuracy: Accuracy
    errors: ErrorRatios
    residuals: dict[Kind, float]  # those that the goal would drive to zero


class Goal(ABC):
    """Judges the candidates of the run on `shards`, whose time counts towards `stage`."""

    def __init__(
        self,
        progress: ProgressTracker,
        shards: RunShards,
        stage: StageName,
        last_iteration: float = math.inf,
    ) -> None:
        self.shards, self.stage = shards, stage
        self.last_iteration = last_iteration  # at which a full check is due in any case
        self._progress, self._termination = progress, progress.termination

    @abstractmethod
    def examine(self, run: RunState, at_full_check: bool) -> Finding:
        """Measure the run's candidates, up to the first that reaches the goal."""

    def has_diverged(self, run: RunState, finding: Finding) -> bool:
        exploded = self._progress.far_from_best(finding.accuracy) and run.method.error_exploded()
        return exploded or self._termination.worst_error(finding.accuracy) == math.inf

    def find_certificate(self, run: RunState, finding: Finding) -> Ray | None:
        """Search if that is due, for a ray that shows why a residual does not fall."""
        progress = self._progress
        tol = self._termination.tol if progress.budget.iterations < _HEAD_START else 0.0
        return run.search.find_if_due(
            progress.shards, run.method, run.iterations, finding.residuals, tol
        )


class Optimum(Goal):
    """The main run's goal. Each of its candidates is a rival of the best point."""

    def __init__(
        self, progress: ProgressTracker, stage: StageName, convergence: Convergence
    ) -> None:
        super().__init__(progress, progress.shards, stage)
        self._convergence = convergence

    def examine(self, run: RunState, at_full_check: bool) -> Finding:
        verdicts = []
        for statistics in run.method.measure(self.shards):
            verdicts.append(self._progress.record(statistics))
            if verdicts[-1].optimal:
                break
        best = min(verdicts, key=lambda verdict: (not verdict.optimal, verdict.worst_error))
        if at_full_check:
            self._convergence.record(run.iterations, best.worst_error * self._termination.tol)
        self._progress.report(best.accuracy)
        self._progress.log.diagnose_if_due()
        errors = self._termination.error_ratios(best.accuracy, None)
        return Finding(best.optimal, best.accuracy, errors, best.accuracy.residuals)


class FeasiblePoint(Goal):
    """A side run's goal."""

    def __init__(self, progress: ProgressTracker, side: SideRun) -> None:
        stage = StageName.POLISHING if side.polishing else StageName.FEASIBILITY_PROBE
        super().__init__(progress, progress.shards.side, stage, side.iteration_limit)
        self._residual, self._convergence = side.residual, side.convergence

    def examine(self, run: RunState, at_full_check: bool) -> Finding:
        termination, residual, measured, reached = self._termination, self._residual, [], False
        for statistics in run.method.measure(self.shards):
            measured.append(termination.feasibility_accuracy(statistics))
            if reached := at_full_check and termination.is_feasible(measured[-1], residual):
                break
        best = measured[-1] if reached else min(measured, key=termination.worst_error)
        if at_full_check:
            self._convergence.record(run.iterations, best.residuals[residual])
        self._progress.report(None)
        errors = termination.error_ratios(best, residual)
        return Finding(reached, best, errors, {residual: best.residuals[residual]})
