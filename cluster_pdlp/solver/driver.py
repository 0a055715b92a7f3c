"""The control loop, which serves every method and sees only the shards' sums and maxima."""

import math
from dataclasses import replace
from typing import Any

from cluster_pdlp.kernels.checks.statistics import ACTIVE_BOUNDS, FINITE_BOUNDS, NEAR_BOUNDS
from cluster_pdlp.loading.block import Block
from cluster_pdlp.model.events import Event, Monitor
from cluster_pdlp.model.result import Status, Summary
from cluster_pdlp.model.storage_errors import StorageError
from cluster_pdlp.shard.best_point import BestPoint
from cluster_pdlp.shard.certificates.rays import Ray
from cluster_pdlp.shard.run import Run
from cluster_pdlp.shard.runs import Runs
from cluster_pdlp.solver.budget import Budget, StageName
from cluster_pdlp.solver.event_log import EventLog
from cluster_pdlp.solver.feasibility import FeasibilitySchedule
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.halpern.method import Halpern
from cluster_pdlp.solver.halpern.metric import MetricRule
from cluster_pdlp.solver.halpern.working_set import WorkingSetRule
from cluster_pdlp.solver.method import Method
from cluster_pdlp.solver.overheads import Overheads
from cluster_pdlp.solver.pdlp import Pdlp
from cluster_pdlp.solver.preconditioning import precondition
from cluster_pdlp.solver.progress import ProgressTracker
from cluster_pdlp.solver.request import MESSAGES, PROVED_BY, Outcome, Reply, Request
from cluster_pdlp.solver.state import RunState, State
from cluster_pdlp.solver.termination import Accuracy, Termination

_MOST_DIVERGENCES = 10
# Data that are consistent but for their rounding admit a certificate, and also a point within the
# tolerance. The point is the more useful answer, so it gets a head start of this many iterations,
# which takes in the first try of the automatic finish.
_HEAD_START = 15_000


def drive(request: Request, shards: ShardGroup, monitor: Monitor) -> Reply:
    """Iterate on the shards' problem until there is a status, or a pause that was asked for."""
    return _Driver(request, shards, monitor).run()


class _Driver:
    def __init__(self, request: Request, shards: ShardGroup, monitor: Monitor) -> None:
        options = request.options
        self._request = request
        self._shards = shards
        self._monitor = monitor
        self._state = request.state
        self._budget = Budget(options, monitor.interrupted, request.spent, shards.compile_seconds)
        norms = shards.block.reduce(Block.norms)
        self._termination = Termination(options, request.header, norms, shards.units())
        self._feasibility = FeasibilitySchedule(shards, options, self._termination)
        self._progress = ProgressTracker(shards, self._termination, self._budget, monitor)
        self._log = EventLog(shards, self._budget, monitor, enabled=bool(options.out))

    def run(self) -> Reply:
        """Check the starting point, scale if that has not been done, and run the loop."""
        shards, budget, options = self._shards, self._budget, self._request.options
        budget.enter(StageName(options.method))
        as_in_pdlp = options.method != "halpern" and not options.polishes
        shards.runs.call(Runs.set_reduced_cost_rule, NEAR_BOUNDS if as_in_pdlp else FINITE_BOUNDS)
        if self._state:
            self._suit_device(self._state)
        if self._optimal_at_start():
            return self._reply(Status.OPTIMAL)
        if not (self._state or budget.exhausted() or self._pause_due()):
            self._state = self._initial_state()
            self._progress.record_start(shards.active.reduce(Run.measure))
        ending = self._loop(self._state) if self._state else budget.exhausted()
        if isinstance(ending, Ray):
            return self._reply(PROVED_BY[ending.kind], ending)
        # Save at a status, and before a finish (which alone sets `on_stall`), as that takes none.
        if self._state and (ending or self._request.pauses.on_stall):
            try:
                self._save_checkpoint(self._state)
            except StorageError as error:  # which must not cost the result
                self._monitor.report(Event("warning", f"there is no last checkpoint: {error}"))
        return self._reply(ending)

    def _loop(self, state: State) -> Status | Ray | None:
        """Go from check to check, and return a status, a certificate, or None for a pause."""
        while not (limit := self._budget.exhausted()) and not self._pause_due():
            run, feasibility = state.active, state.feasibility
            full = self._iterate_to_check(state)
            # Before the loop ends, the candidate is measured, as it may be the best point.
            measuring = full or self._budget.exhausted() or self._pause_due()
            accuracy, converged = self._measure(state, full) if measuring else (None, False)
            if converged:
                if not feasibility or (self._feasibility.succeed(state) and self._now_optimal()):
                    return Status.OPTIMAL
            elif not (full and accuracy):
                self._restart_if_due(state, None)
            elif self._diverged(run.method, accuracy):
                if not self._recover_from_divergence(state):
                    return Status.NUMERICAL_ERROR
            elif ray := self._find_certificate(state, accuracy):
                return ray
            elif feasibility and run.iterations >= feasibility.iteration_limit:
                self._feasibility.give_up(state)
            else:
                self._restart_if_due(state, accuracy)
                if not feasibility:
                    self._feasibility.begin_if_due(state, accuracy)
        return limit

    def _optimal_at_start(self) -> bool:
        """Measure the best point, or the starting point if there is no state yet, and test it."""
        shards, termination = self._shards, self._termination
        if self._state:
            start = self._progress.record(shards.best.reduce(BestPoint.load))
        else:
            start = self._progress.record_start(shards.active.reduce(Run.measure))
            # An audit is only as good as the scales, so a point must pass one that has them.
            if termination.componentwise and termination.is_optimal(replace(start, hidden_gap=0.0)):
                self._state = self._initial_state()
                start = self._progress.record_start(shards.active.reduce(Run.measure))
        self._progress.report(start)
        return termination.is_optimal(start) and bool(self._state or not termination.componentwise)

    def _initial_state(self) -> State | None:
        """Scale the problem and begin the first epoch, or return None if time runs out."""
        options, header = self._request.options, self._request.header
        self._budget.enter(StageName.SCALING)
        sizes = precondition(self._shards, self._budget, adaptive=options.method != "halpern")
        if self._budget.out_of_time():
            return None
        working_set = WorkingSetRule.of(options, header)
        method = (
            Halpern.of(sizes, working_set, self._termination.componentwise).for_objective_of(header)
            if options.method == "halpern"
            else Pdlp.of(options, sizes)
        )
        method.allocate(self._shards)
        if isinstance(method, Halpern):
            if self._request.primal_weight:
                method.start_from_learned(self._shards, self._request.primal_weight)
            working_set.begin(self._shards)
        self._shards.active.call(Run.restart)
        return self._suit_device(State(RunState(method)))

    def _suit_device(self, state: State) -> State:
        """Give the rules this device's costs, since a checkpoint may be from another kind."""
        options = self._request.options
        for method in (state.main.method, state.active.method):
            if isinstance(method, Halpern):
                method.working_set.overheads = Overheads.of(options, self._shards.size)
                if options.device == "cuda" and method.metric.prepared:
                    method.metric = MetricRule(enabled=method.metric.enabled)
        return state

    def _iterate_to_check(self, state: State) -> bool:
        """Step the active run to its next check or to a limit, and say if it is at a full check."""
        run, feasibility = state.active, state.feasibility
        self._budget.enter(stage := self._stage_of(state))
        self._log.entered(stage)
        last = feasibility.iteration_limit if feasibility else math.inf
        check = int(min(last, run.last_check + run.method.check_interval(run.last_check)))
        check = max(check, run.iterations + 1)  # a checkpoint may be from a longer interval
        steps = self._advance_in_bursts(state, self._budget.allowed(check - run.iterations))
        with self._budget.burst(steps):
            run.method.advance_and_record(self._shards, steps)
        run.iterations += steps
        if run.iterations < check:
            return False
        steps, run.last_check = check - run.last_check, check
        return run.method.record_check(steps, check) or check >= last

    def _measure(self, state: State, at_full_check: bool) -> tuple[Accuracy, bool]:
        """Return the accuracy of the active run's best candidate, and whether it has converged."""
        run, feasibility, termination = state.active, state.feasibility, self._termination
        measured, converged = [], False
        for statistics in run.method.measure(self._shards):
            if feasibility:
                accuracy = termination.feasibility_accuracy(statistics)
                converged = at_full_check and termination.is_feasible(
                    accuracy, feasibility.residual
                )
            else:
                accuracy = self._progress.record(statistics)
                converged = termination.is_optimal(accuracy)
            measured.append(accuracy)
            if converged:
                break
        best = measured[-1] if converged else min(measured, key=termination.worst_error)
        if at_full_check and not feasibility:
            error = termination.worst_error(best) * self._request.options.tol
            state.convergence.record(run.iterations, error)
        self._progress.report(None if feasibility else best)
        if not feasibility:
            self._log.diagnose_if_due()
        return best, converged

    def _restart_if_due(self, state: State, accuracy: Accuracy | None) -> None:
        """At a check, let the method restart. `accuracy` is None unless the check is full."""
        run, only = state.active, state.feasibility.residual if state.feasibility else None
        errors = self._termination.error_ratios(accuracy, only) if accuracy else None
        if run.at_check and run.method.restart_if_due(self._shards, run.iterations, errors):
            self._log.restarted()

    def _advance_in_bursts(self, state: State, steps: int) -> int:
        """Take all but the last burst of `steps`, and return that burst's length.

        Limits and checkpoints are seen to between bursts. Where those are cut changes no bit.
        """
        run, budget = state.active, self._budget
        self._checkpoint_if_due(state)
        while steps > (burst := budget.longest_burst):
            with budget.burst(burst):
                run.method.advance(self._shards, burst)
            run.iterations += burst
            self._checkpoint_if_due(state)
            steps = 1 if budget.exhausted() else steps - burst
        return steps

    def _stage_of(self, state: State) -> StageName:
        if not state.feasibility:
            return StageName(self._request.options.method)
        return StageName.POLISHING if state.feasibility.polishing else StageName.FEASIBILITY_PROBE

    def _now_optimal(self) -> bool:
        """Measure the main run's candidate, which polishing has just replaced, and test it."""
        accuracy = self._progress.record(self._shards.active.reduce(Run.measure))
        self._progress.report(accuracy)
        return self._termination.is_optimal(accuracy)

    def _find_certificate(self, state: State, accuracy: Accuracy) -> Ray | None:
        run, residuals = state.active, accuracy.residuals
        if state.feasibility:
            residuals = {state.feasibility.residual: residuals[state.feasibility.residual]}
        tol = self._request.options.tol if self._budget.iterations < _HEAD_START else 0.0
        return run.search.find_if_due(self._shards, run.method, run.iterations, residuals, tol)

    def _diverged(self, method: Method, accuracy: Accuracy) -> bool:
        exploded = self._progress.far_from_best(accuracy) and method.error_exploded()
        return exploded or self._termination.worst_error(accuracy) == math.inf

    def _recover_from_divergence(self, state: State) -> bool:
        """Restart more carefully at the best point, or return False after too many tries."""
        if state.feasibility:
            self._feasibility.give_up(state)
        elif state.divergences == _MOST_DIVERGENCES:
            return False
        else:
            state.divergences += 1
            state.main.method.back_off(self._shards)
            self._shards.best.call(BestPoint.load)
            self._shards.active.call(Run.restart)
        return True

    def _pause_due(self) -> bool:
        pauses, budget, state = self._request.pauses, self._budget, self._state
        if state and not state.active.at_check:
            return False
        return (
            budget.iterations >= pauses.at_iteration
            or budget.seconds >= pauses.at_seconds
            or (pauses.on_stall and bool(state and state.stalled))
            or (pauses.on_failed_probe and bool(state and state.probe_failed))
            or pauses.for_new_cut(state, budget.iterations)
        )

    def _checkpoint_if_due(self, state: State) -> None:
        if self._request.checkpoints.due(self._budget.seconds):
            self._save_checkpoint(state)

    def _save_checkpoint(self, state: State) -> None:
        request, spent = self._request, self._budget.spent()
        request.checkpoints.save(request.label, state, spent, self._shards, self._monitor)

    def _reply(self, ending: Status | None, certificate: Ray | None = None) -> Reply:
        """Leave the best point, or the certificate, on the shards and describe it."""
        shards, termination = self._shards, self._termination
        figures: dict[str, Any] = {}
        if not certificate:
            shards.active.call(Run.free_working_block)
            statistics, audit = shards.best.reduce(BestPoint.load), self._progress.audit()
            figures = termination.accuracy(statistics, audit).figures()
            if termination.prefers_active_bounds(statistics, audit):
                shards.runs.call(Runs.set_reduced_cost_rule, ACTIVE_BOUNDS)
        self._log.diagnose(has_point=not certificate)
        status, spent = ending or Status.ITERATION_LIMIT, self._budget.spent()
        summary = Summary(
            status=status,
            message=MESSAGES[status],
            iterations=spent.iterations,
            solve_seconds=spent.seconds,
            stages=spent.stages,
            **figures,
        )
        outcome = Outcome(summary, certificate, paused=not ending)
        return Reply(outcome, self._request.checkpoints, spent, self._state)
