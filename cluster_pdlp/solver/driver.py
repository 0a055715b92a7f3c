"""The control loop."""

import math
from dataclasses import asdict, dataclass, field

from cluster_pdlp.model.errors import StorageError
from cluster_pdlp.model.events import Event, Monitor
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Basis, Progress, Status, Summary
from cluster_pdlp.shard.iterates import Statistics
from cluster_pdlp.shard.rays import Ray
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.budget import Budget, Spent
from cluster_pdlp.solver.detours import Detours
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.halpern import Halpern
from cluster_pdlp.solver.method import Method
from cluster_pdlp.solver.pdlp import Pdlp
from cluster_pdlp.solver.preconditioning import precondition
from cluster_pdlp.solver.state import Checkpoints, Detour, Run, State
from cluster_pdlp.solver.termination import Accuracy, Termination

_MOST_RETREATS = 10
_FAR_FROM_BEST = 1e3
# A run has stalled if its best point has not become twice as good in its second half.
_EARLIEST_STALL, _PROGRESS = 10_000, 0.5

MESSAGES = {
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
class Leg:
    """A stretch of first-order iterations on the problem that the shards have loaded."""

    header: Header
    options: Options
    checkpoints: Checkpoints
    spent: Spent = field(default_factory=Spent)
    state: State | None = None  # to go on from; without one, the shards' candidate is the start
    # Reasons to pause, for another stage to take over.
    pause_at_iteration: float = math.inf
    pause_at_seconds: float = math.inf
    pause_on_stall: bool = False
    pause_on_doubt: bool = False


@dataclass(frozen=True)
class Outcome:
    """The shards hold the vectors that it describes. A pause has the status of a limit."""

    summary: Summary
    spent: Spent
    checkpoints: Checkpoints
    state: State | None = None
    certificate: Ray | None = None
    paused: bool = False
    basis: Basis | None = None


def drive(leg: Leg, shards: ShardGroup, monitor: Monitor) -> Outcome:
    return _Driver(leg, shards, monitor).run()


class _Driver:
    def __init__(self, leg: Leg, shards: ShardGroup, monitor: Monitor) -> None:
        self._leg = leg
        self._shards = shards
        self._monitor = monitor
        self._budget = Budget(leg.options, monitor.interrupted, leg.spent)
        self._termination = Termination(leg.options, leg.header, shards.merged(Shard.norms))
        self._detours = Detours(shards, leg.options, self._termination)
        self._state = leg.state
        self._least_badness: float | None = None
        self._milestone = leg.spent.iterations, math.inf  # the last great gain, and its badness

    def run(self) -> Outcome:
        shards, budget, options = self._shards, self._budget, self._leg.options
        budget.enter(options.method)
        shards.run(Shard.choose_reduced_costs, options.method != "halpern" and not options.polishes)
        start = self._record(shards.merged(Shard.present_best if self._state else Shard.measure))
        self._report(start)
        if self._termination.is_optimal(start):
            return self._outcome(Status.OPTIMAL)
        if not (self._state or budget.exhausted() or self._pause_due()):
            self._state = self._prepare()
        ending = self._loop(self._state) if self._state else budget.exhausted()
        if isinstance(ending, Ray):
            status = Status.PRIMAL_INFEASIBLE if ending.kind == "row" else Status.DUAL_INFEASIBLE
            return self._outcome(status, ending)
        if ending and self._state:
            try:
                self._leg.checkpoints.save(self._state, budget.spent(), shards, self._monitor)
            except StorageError as error:  # which must not cost the result
                self._monitor.report(Event("warning", f"there is no last checkpoint: {error}"))
        return self._outcome(ending)

    def _prepare(self) -> State | None:
        """None if the budget runs out on the way."""
        options = self._leg.options
        self._budget.enter("scaling")
        sizes = precondition(self._shards, self._budget, adaptive=options.method != "halpern")
        if self._budget.exhausted():
            return None
        method = Halpern.of(sizes) if options.method == "halpern" else Pdlp.of(options, sizes)
        method.equip(self._shards)
        self._shards.run(Shard.restart)
        return State(Run(method))

    def _loop(self, state: State) -> Status | Ray | None:
        """None for a pause."""
        while not (limit := self._budget.exhausted()) and not self._pause_due():
            run, detour = state.active, state.detour
            accuracy, arrived = self._iterate(state, run, detour)
            if arrived:
                if not detour or (self._detours.arrive(state) and self._polished_is_optimal()):
                    return Status.OPTIMAL
            elif run.checked < run.iterations:
                continue  # a last look before a limit, which must not steer a resumed run
            elif self._diverged(run.method, accuracy):
                if not self._retreat(state):
                    return Status.NUMERICAL_ERROR
            elif ray := self._search(run, detour, accuracy):
                return ray
            elif detour and run.iterations >= detour.allowance:
                self._detours.give_up(state)
            else:
                run.method.restart_if_due(self._shards, run.iterations)
                if not detour:
                    self._detours.leave_if_due(state, accuracy)
        return limit

    def _iterate(self, state: State, run: Run, detour: Detour | None) -> tuple[Accuracy, bool]:
        """Run to the next check or a limit. Bursts and checkpoints on the way change no bit.

        Returns the best candidate's accuracy, and whether the run has reached its aim with it.
        """
        budget, method, termination = self._budget, run.method, self._termination
        detour_name = detour and ("polishing" if detour.polishing else "feasibility probe")
        budget.enter(detour_name or self._leg.options.method)
        check = run.checked + method.next_burst(run.checked)
        check = min(check, detour.allowance) if detour else check
        left = budget.allowed(check - run.iterations)
        self._save_if_due(state)
        while left > (steps := budget.affordable):
            with budget.spending(steps):
                method.advance(self._shards, steps)
            run.iterations += steps
            self._save_if_due(state)
            left = 1 if budget.exhausted() else left - steps

        looks, arrived = [], False
        with budget.spending(left):
            for statistics in method.look(self._shards, left):
                looks.append(
                    termination.accuracy(statistics) if detour else self._record(statistics)
                )
                if arrived := self._reaches(looks[-1], detour, run.iterations + left == check):
                    break
        run.iterations += left
        if run.iterations == check:
            method.observe(check - run.checked)
            run.checked = check
        accuracy = looks[-1] if arrived else min(looks, key=termination.badness)
        self._report(self._reported if detour else accuracy)
        return accuracy, arrived

    def _reaches(self, accuracy: Accuracy, detour: Detour | None, at_check: bool) -> bool:
        if detour:
            return at_check and self._termination.is_feasible(accuracy, detour.residual)
        return self._termination.is_optimal(accuracy)

    def _polished_is_optimal(self) -> bool:
        accuracy = self._record(self._shards.merged(Shard.measure))
        self._report(accuracy)
        return self._termination.is_optimal(accuracy)

    def _search(self, run: Run, detour: Detour | None, accuracy: Accuracy) -> Ray | None:
        residuals = accuracy.residuals
        if detour:
            residuals = {detour.residual: residuals[detour.residual]}
        return run.search.find_if_due(self._shards, run.iterations, residuals)

    def _diverged(self, method: Method, accuracy: Accuracy) -> bool:
        badness = self._termination.badness(accuracy)
        far = badness > _FAR_FROM_BEST * (self._least_badness or 0.0)
        return badness == math.inf or (far and method.error_exploded())

    def _retreat(self, state: State) -> bool:
        """False if that has been tried too often."""
        if state.detour:
            self._detours.give_up(state)
        elif state.retreats == _MOST_RETREATS:
            return False
        else:
            state.retreats += 1
            state.main.method.retreat()
            self._shards.run(Shard.present_best)
            self._shards.run(Shard.restart)
        return True

    def _pause_due(self) -> bool:
        leg, budget = self._leg, self._budget
        if self._state and self._state.active.checked < self._state.active.iterations:
            return False
        stalled = budget.iterations >= max(_EARLIEST_STALL, 2 * self._milestone[0])
        return (
            budget.iterations >= leg.pause_at_iteration
            or budget.seconds >= leg.pause_at_seconds
            or (leg.pause_on_stall and stalled)
            or (leg.pause_on_doubt and bool(self._state and self._state.doubtful))
        )

    def _save_if_due(self, state: State) -> None:
        if self._leg.checkpoints.due(self._budget.seconds):
            self._leg.checkpoints.save(state, self._budget.spent(), self._shards, self._monitor)

    def _record(self, statistics: Statistics) -> Accuracy:
        """Of the main course's candidate, which is kept if it is the best so far."""
        accuracy = self._termination.accuracy(statistics)
        badness, least = self._termination.badness(accuracy), self._least_badness
        if least is None or badness < least or self._termination.is_optimal(accuracy):
            self._least_badness = badness
            self._shards.run(Shard.keep_as_best)
        if badness <= _PROGRESS * self._milestone[1]:
            self._milestone = self._budget.iterations, badness
        return accuracy

    def _report(self, accuracy: Accuracy) -> None:
        self._reported = accuracy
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

    def _outcome(self, ending: Status | None, certificate: Ray | None = None) -> Outcome:
        figures = {}
        if not certificate:
            figures = asdict(self._termination.accuracy(self._shards.merged(Shard.present_best)))
        status, spent = ending or Status.ITERATION_LIMIT, self._budget.spent()
        summary = Summary(
            status=status,
            message=MESSAGES[status],
            iterations=spent.iterations,
            solve_seconds=spent.seconds,
            stages=spent.stages,
            **{name: figure for name, figure in figures.items() if math.isfinite(figure)},
        )
        return Outcome(summary, spent, self._leg.checkpoints, self._state, certificate, not ending)
