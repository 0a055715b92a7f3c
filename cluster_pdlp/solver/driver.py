"""The control loop."""

import math
from dataclasses import asdict, dataclass
from typing import Protocol

from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Progress, Status, Summary
from cluster_pdlp.shard.iterates import Statistics
from cluster_pdlp.shard.rays import Ray
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.budget import Budget
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.halpern import Halpern
from cluster_pdlp.solver.infeasibility import CertificateSearch
from cluster_pdlp.solver.preconditioning import precondition
from cluster_pdlp.solver.termination import Accuracy, Termination

_MOST_RETREATS = 10
_FAR_FROM_BEST = 1e3

_MESSAGES = {
    Status.OPTIMAL: "The point meets the tolerances on the original problem.",
    Status.PRIMAL_INFEASIBLE: "No point meets the constraints; the certificate proves it.",
    Status.DUAL_INFEASIBLE: (
        "The objective improves without limit along the certificate, so the problem is "
        "unbounded unless it is infeasible."
    ),
    Status.ITERATION_LIMIT: "The iteration limit was reached; this is the best point so far.",
    Status.TIME_LIMIT: "The time limit was reached; this is the best point so far.",
    Status.INTERRUPTED: "The solve was interrupted; this is the best point so far.",
    Status.NUMERICAL_ERROR: (
        "The iteration diverged even with much shorter steps; this is the best point so far. "
        "Look for extreme coefficients with `cluster-pdlp inspect`."
    ),
}


class Monitor(Protocol):
    """The driver's link to whoever started it."""

    def report(self, progress: Progress) -> None: ...

    def interrupted(self) -> bool: ...


@dataclass(frozen=True)
class Outcome:
    """The shards hold the vectors that it describes."""

    summary: Summary
    certificate: Ray | None = None


def drive(header: Header, options: Options, shards: ShardGroup, monitor: Monitor) -> Outcome:
    """Solve the problem that `shards` have loaded, from the point that they hold."""
    return _Driver(header, options, shards, monitor).run()


class _Driver:
    def __init__(
        self, header: Header, options: Options, shards: ShardGroup, monitor: Monitor
    ) -> None:
        self._shards = shards
        self._monitor = monitor
        self._budget = Budget(options, monitor.interrupted)
        self._termination = Termination(options, header, shards.merged(Shard.norms))
        self._certificates = CertificateSearch(shards)
        self._least_badness: float | None = None

    def run(self) -> Outcome:
        shards, budget, termination = self._shards, self._budget, self._termination
        accuracy = self._record(shards.merged(Shard.measure))
        if termination.is_optimal(accuracy):
            return self._outcome(Status.OPTIMAL, accuracy)
        method = Halpern(precondition(shards, budget))
        shards.run(Shard.restart)
        retreats = 0
        while not (limit := budget.exhausted()):
            statistics = self._iterate(method)
            accuracy = self._record(statistics)
            if termination.is_optimal(accuracy):
                return self._outcome(Status.OPTIMAL, accuracy)
            if self._diverged(method, accuracy):
                if (retreats := retreats + 1) > _MOST_RETREATS:
                    return self._best_outcome(Status.NUMERICAL_ERROR)
                method.retreat()
                shards.run(Shard.return_to_best)
            elif ray := self._certificates.find_if_due(budget.iterations, accuracy):
                status = Status.PRIMAL_INFEASIBLE if ray.kind == "row" else Status.DUAL_INFEASIBLE
                return self._outcome(status, certificate=ray)
            elif method.restart_due(budget.iterations):
                method.restart(statistics)
                shards.run(Shard.restart)
        return self._best_outcome(limit)

    def _iterate(self, method: Halpern) -> Statistics:
        """Run to the method's next check. Cutting the way there into bursts changes no bit."""
        budget = self._budget
        first, left = budget.iterations, budget.allowed(method.next_burst(budget.iterations))
        while left > (steps := budget.affordable):
            with budget.spending(steps):
                self._shards.run(Shard.advance, steps, method.step_sizes)
            left = 1 if budget.exhausted() else left - steps
        with budget.spending(left):
            statistics = self._shards.merged(Shard.iterate, left, method.step_sizes)
        method.observe(budget.iterations - first, statistics)
        return statistics

    def _record(self, statistics: Statistics) -> Accuracy:
        accuracy = self._termination.accuracy(statistics)
        badness = self._termination.badness(accuracy)
        if self._least_badness is None or badness < self._least_badness:
            self._least_badness = badness
            self._shards.run(Shard.keep_as_best)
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
        return accuracy

    def _diverged(self, method: Halpern, accuracy: Accuracy) -> bool:
        badness = self._termination.badness(accuracy)
        far = badness > _FAR_FROM_BEST * (self._least_badness or 0.0)
        return badness == math.inf or (far and method.error_exploded())

    def _best_outcome(self, status: Status) -> Outcome:
        self._shards.run(Shard.return_to_best)
        return self._outcome(status, self._termination.accuracy(self._shards.merged(Shard.measure)))

    def _outcome(
        self, status: Status, accuracy: Accuracy | None = None, certificate: Ray | None = None
    ) -> Outcome:
        figures = asdict(accuracy) if accuracy else {}
        summary = Summary(
            status=status,
            message=_MESSAGES[status],
            iterations=self._budget.iterations,
            solve_seconds=self._budget.seconds,
            **{name: figure for name, figure in figures.items() if math.isfinite(figure)},
        )
        return Outcome(summary, certificate)
