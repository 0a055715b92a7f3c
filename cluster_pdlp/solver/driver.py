"""The control loop."""

import math
from dataclasses import asdict, dataclass

from cluster_pdlp.model.errors import StorageError
from cluster_pdlp.model.events import Event, Monitor
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Progress, Status, Summary
from cluster_pdlp.shard.iterates import Statistics
from cluster_pdlp.shard.rays import Ray
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.budget import Budget
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.halpern import Halpern
from cluster_pdlp.solver.preconditioning import precondition
from cluster_pdlp.solver.state import Checkpoints, State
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


@dataclass(frozen=True)
class Outcome:
    """The shards hold the vectors that it describes."""

    summary: Summary
    certificate: Ray | None = None


def drive(
    header: Header, options: Options, checkpoints: Checkpoints, shards: ShardGroup, monitor: Monitor
) -> Outcome:
    """Solve the problem that `shards` have loaded, from the point or checkpoint that they hold."""
    return _Driver(header, options, checkpoints, shards, monitor).run()


class _Driver:
    def __init__(
        self,
        header: Header,
        options: Options,
        checkpoints: Checkpoints,
        shards: ShardGroup,
        monitor: Monitor,
    ) -> None:
        self._checkpoints = checkpoints
        self._shards = shards
        self._monitor = monitor
        spent = checkpoints.resumed
        self._budget = Budget(
            options, monitor.interrupted, *((spent.iterations, spent.seconds) if spent else (0, 0))
        )
        self._termination = Termination(options, header, shards.merged(Shard.norms))
        self._least_badness: float | None = None

    def run(self) -> Outcome:
        shards, budget = self._shards, self._budget
        self._checkpoints.start_clock()
        if state := self._checkpoints.resumed:
            shards.run(Shard.resume, state.method.steps + state.iterations - state.checked)
        accuracy = self._record(shards.merged(Shard.measure))
        if self._termination.is_optimal(accuracy):
            return self._outcome(Status.OPTIMAL, accuracy)
        if state is None:
            state = State(Halpern.of(precondition(shards, budget)))
            if limit := budget.exhausted():
                return self._best_outcome(limit)
            shards.run(Shard.restart)
        ending = self._loop(state)
        if isinstance(ending, Ray):
            status = Status.PRIMAL_INFEASIBLE if ending.kind == "row" else Status.DUAL_INFEASIBLE
            return self._outcome(status, certificate=ending)
        try:
            self._save(state)
        except StorageError as error:  # which must not cost the result
            self._monitor.report(Event("warning", f"there is no last checkpoint: {error}"))
        return self._best_outcome(ending)

    def _loop(self, state: State) -> Status | Ray:
        shards, budget, method = self._shards, self._budget, state.method
        while not (limit := budget.exhausted()):
            statistics = self._iterate(state)
            accuracy = self._record(statistics)
            if self._termination.is_optimal(accuracy):
                return Status.OPTIMAL
            if state.checked < budget.iterations:
                continue  # a last look before a limit, which must not steer a resumed run
            if self._diverged(method, accuracy):
                if state.retreats == _MOST_RETREATS:
                    return Status.NUMERICAL_ERROR
                state.retreats += 1
                method.retreat()
                shards.run(Shard.return_to_best)
            elif ray := state.search.find_if_due(shards, budget.iterations, accuracy):
                return ray
            elif method.restart_due(budget.iterations):
                method.restart(statistics)
                shards.run(Shard.restart)
        return limit

    def _iterate(self, state: State) -> Statistics:
        """Run to the next check or a limit. Bursts and checkpoints on the way change no bit."""
        budget, method = self._budget, state.method
        check = state.checked + method.next_burst(state.checked)
        left = budget.allowed(check - budget.iterations)
        self._save_if_due(state)
        while left > (steps := budget.affordable):
            with budget.spending(steps):
                self._shards.run(Shard.advance, steps, method.step_sizes)
            self._save_if_due(state)
            left = 1 if budget.exhausted() else left - steps
        with budget.spending(left):
            statistics = self._shards.merged(Shard.iterate, left, method.step_sizes)
        if budget.iterations == check:
            method.observe(check - state.checked, statistics)
            state.checked = check
        return statistics

    def _save_if_due(self, state: State) -> None:
        if self._checkpoints.due():
            self._save(state)

    def _save(self, state: State) -> None:
        state.iterations, state.seconds = self._budget.iterations, self._budget.seconds
        self._checkpoints.save(state, self._shards, self._monitor)

    def _record(self, statistics: Statistics) -> Accuracy:
        accuracy = self._termination.accuracy(statistics)
        badness, least = self._termination.badness(accuracy), self._least_badness
        if least is None or badness < least or self._termination.is_optimal(accuracy):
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
