"""The control loop."""

import math
from dataclasses import asdict

from cluster_pdlp.kernels.statistics import ACTIVE_BOUNDS, FINITE_BOUNDS, NEAR_BOUNDS
from cluster_pdlp.model.events import Event, Monitor
from cluster_pdlp.model.result import Status, Summary
from cluster_pdlp.model.storage_errors import StorageError
from cluster_pdlp.shard.rays import Ray
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.budget import Budget
from cluster_pdlp.solver.event_log import Journal
from cluster_pdlp.solver.feasibility import Detours
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.halpern import Halpern
from cluster_pdlp.solver.method import Method
from cluster_pdlp.solver.pdlp import Pdlp
from cluster_pdlp.solver.preconditioning import precondition
from cluster_pdlp.solver.progress import Scoreboard
from cluster_pdlp.solver.request import MESSAGES, Leg, Outcome
from cluster_pdlp.solver.state import Detour, Run, State
from cluster_pdlp.solver.termination import Accuracy, Termination
from cluster_pdlp.solver.working_set import Selection

_MOST_RETREATS = 10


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
        self._scores = Scoreboard(shards, self._termination, self._budget, monitor)
        self._journal = Journal(shards, self._budget, monitor, kept=bool(leg.options.out))

    def run(self) -> Outcome:
        shards, budget, options = self._shards, self._budget, self._leg.options
        budget.enter(options.method)
        as_in_pdlp = options.method != "halpern" and not options.polishes
        shards.run(Shard.choose_reduced_costs, NEAR_BOUNDS if as_in_pdlp else FINITE_BOUNDS)
        start = self._scores.record(
            shards.merged(Shard.present_best if self._state else Shard.measure)
        )
        self._scores.report(start)
        if self._termination.is_optimal(start):
            return self._outcome(Status.OPTIMAL)
        if not (self._state or budget.exhausted() or self._pause_due()):
            self._state = self._prepare()
        ending = self._loop(self._state) if self._state else budget.exhausted()
        if isinstance(ending, Ray):
            status = Status.PRIMAL_INFEASIBLE if ending.kind == "row" else Status.DUAL_INFEASIBLE
            return self._outcome(status, ending)
        if self._state and (ending or self._leg.pause_on_stall):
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
        method = (
            Halpern.of(sizes, Selection.of(options, self._leg.header))
            if options.method == "halpern"
            else Pdlp.of(options, sizes)
        )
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
                continue  # a last look before a limit, which can only improve the best point
            elif self._diverged(run.method, accuracy):
                if not self._retreat(state):
                    return Status.NUMERICAL_ERROR
            elif ray := self._search(run, detour, accuracy):
                return ray
            elif detour and run.iterations >= detour.allowance:
                self._detours.give_up(state)
            else:
                if run.method.restart_if_due(self._shards, run.iterations):
                    self._journal.restarted()
                if not detour:
                    self._detours.leave_if_due(state, accuracy)
        return limit

    def _iterate(self, state: State, run: Run, detour: Detour | None) -> tuple[Accuracy, bool]:
        """Run to the next check or a limit. Bursts and checkpoints on the way change no bit.

        Returns the best candidate's accuracy, and whether the run has reached its aim with it.
        """
        budget, method, termination = self._budget, run.method, self._termination
        detour_name = detour and ("polishing" if detour.polishing else "feasibility probe")
        self._journal.enter(detour_name or self._leg.options.method)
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
                    termination.feasibility(statistics)
                    if detour
                    else self._scores.record(statistics)
                )
                if arrived := self._reaches(looks[-1], detour, run.iterations + left == check):
                    break
        run.iterations += left
        if run.iterations == check:
            method.observe(check - run.checked)
            run.checked = check
        accuracy = looks[-1] if arrived else min(looks, key=termination.badness)
        self._scores.report(None if detour else accuracy)
        if not detour:
            self._journal.survey_if_due()
        return accuracy, arrived

    def _reaches(self, accuracy: Accuracy, detour: Detour | None, at_check: bool) -> bool:
        if detour:
            return at_check and self._termination.is_feasible(accuracy, detour.residual)
        return self._termination.is_optimal(accuracy)

    def _polished_is_optimal(self) -> bool:
        accuracy = self._scores.record(self._shards.merged(Shard.measure))
        self._scores.report(accuracy)
        return self._termination.is_optimal(accuracy)

    def _search(self, run: Run, detour: Detour | None, accuracy: Accuracy) -> Ray | None:
        residuals = accuracy.residuals
        if detour:
            residuals = {detour.residual: residuals[detour.residual]}
        return run.search.find_if_due(self._shards, run.method, run.iterations, residuals)

    def _diverged(self, method: Method, accuracy: Accuracy) -> bool:
        exploded = self._scores.far_from_best(accuracy) and method.error_exploded()
        return exploded or self._termination.badness(accuracy) == math.inf

    def _retreat(self, state: State) -> bool:
        """False if that has been tried too often."""
        if state.detour:
            self._detours.give_up(state)
        elif state.retreats == _MOST_RETREATS:
            return False
        else:
            state.retreats += 1
            state.main.method.retreat(self._shards)
            self._shards.run(Shard.present_best)
            self._shards.run(Shard.restart)
        return True

    def _pause_due(self) -> bool:
        leg, budget = self._leg, self._budget
        if self._state and self._state.active.checked < self._state.active.iterations:
            return False
        return (
            budget.iterations >= leg.pause_at_iteration
            or budget.seconds >= leg.pause_at_seconds
            or (leg.pause_on_stall and self._scores.stalled())
            or (leg.pause_on_doubt and bool(self._state and self._state.doubtful))
        )

    def _save_if_due(self, state: State) -> None:
        if self._leg.checkpoints.due(self._budget.seconds):
            self._leg.checkpoints.save(state, self._budget.spent(), self._shards, self._monitor)

    def _outcome(self, ending: Status | None, certificate: Ray | None = None) -> Outcome:
        figures = {}
        if not certificate:
            self._shards.run(Shard.rest)
            statistics = self._shards.merged(Shard.present_best)
            figures = asdict(self._termination.accuracy(statistics))
            if self._termination.prefers_active_bounds(statistics):
                self._shards.run(Shard.choose_reduced_costs, ACTIVE_BOUNDS)
        self._journal.survey(has_point=not certificate)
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
