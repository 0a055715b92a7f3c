"""First-order iterations in rounds of doubling length, with help from this process between them."""

from collections.abc import Callable

from cluster_pdlp.loaded.run import LoadedRun, Target
from cluster_pdlp.model.events import Event
from cluster_pdlp.model.result import Status
from cluster_pdlp.solver.checkpoints import Phase
from cluster_pdlp.solver.outcome import Outcome, Paused
from cluster_pdlp.solver.state import State
from cluster_pdlp.stages.auto_finish import AutoFinish
from cluster_pdlp.stages.context import SolveContext
from cluster_pdlp.stages.explanation import stall_report
from cluster_pdlp.stages.feasibility_test import FeasibilityTester

# Presolve and the direct methods stay on a CPU. So the first round grows with the GPUs' speed-up,
# until it takes as long as this part of it would on one core.
_ROUND_PER_SPEEDUP = 0.17
# With no limit and no method left, a solve ends once its iterations have grown this much in vain.
_HOPELESS_GROWTH = 16.0
_HOPELESS = "No method reached the tolerances; this is the best point so far."


class Rounds:
    """Iterates as `LoadedRun.iterate` does, and reviews the run whenever its length has doubled.

    A review tries the automatic finish, if that is on. If presolve is allowed, a failed probe
    ends the trial, and later brings the feasibility test. The finish and the test work on the
    user's problem, whichever run is iterating.
    """

    def __init__(self, context: SolveContext, presolve_allowed: bool) -> None:
        self._context, self._ledger = context, context.ledger
        self._finish = AutoFinish(context) if context.finishes_automatically else None
        # A marginal conflict is left to the finish, which first looks for a point within `tol`.
        tol = context.options.tol if self._finish else 0.0
        self.tester = FeasibilityTester(context, presolve_allowed, tol)
        self.settled: Outcome | None = None  # by a direct method, once one has

    def finish(self, phase: Phase, target: Target) -> Outcome:
        """Iterate on the user's problem until there is a status. `target` has no pauses."""
        outcome = self.iterate(self._context.run, phase, target)
        assert isinstance(outcome, Outcome)
        return outcome

    def iterate(
        self, run: LoadedRun, phase: Phase, target: Target, leave: Callable[[], bool] = bool
    ) -> Outcome | Paused:
        """Iterate until a status or a pause of the target's, or until a review says to `leave`."""
        while True:
            review = self._next_review(run)
            pauses = target.pauses._replace(
                at_iteration=min(target.pauses.at_iteration, review),
                on_failed_probe=self.tester.pending,
            )
            outcome = run.iterate(phase, target._replace(pauses=pauses))
            if isinstance(outcome, Outcome):
                diverged = outcome.status is Status.NUMERICAL_ERROR
                return (diverged and self.try_finish(run, stalled=True)) or outcome
            state, round_over = run.state, self._ledger.spent.iterations >= review
            failed_probe = self.tester.pending and state and state.feasibility.probe_failed
            if not (state and (failed_probe or round_over)):
                return outcome  # at one of the target's pauses
            if failed_probe and phase is Phase.TRIAL and not state.main.method.is_finishing:
                return outcome  # for presolve, which costs less than the test and may spare it
            if failed_probe and (certified := self.tester.after_failed_probe(run)):
                self.settled = certified
                return certified
            tol = target.tightening * target.options.tol
            if round_over and not state.nearly_done(tol):
                if ending := self._review(run, state, outcome):
                    return ending
                if not self._ledger.out_of_time() and leave():
                    return outcome

    def try_finish(self, run: LoadedRun, stalled: bool) -> Outcome | None:
        """Try the automatic finish for as long as `run` has paid for, if the finish is on."""
        self.settled = self._finish.attempt(run, stalled) if self._finish else None
        return self.settled

    def _next_review(self, run: LoadedRun) -> int:
        """The end of the round in which the last check lies, so that a resumed job has the same."""
        first = first_round(self._context.options.tuning.first_round, self._context.gpu_speedup)
        return first << (run.checked_iterations // first).bit_length()

    def _review(self, run: LoadedRun, state: State, paused: Paused) -> Outcome | None:
        """Try the finish, and tell the user of a stall. An outcome ends the rounds."""
        if settled := self.try_finish(run, state.stalled):
            return settled
        if self._is_hopeless(state):
            return paused.ended(Status.NUMERICAL_ERROR, _HOPELESS)
        if report := stall_report(self._context, run):
            self._ledger.monitor.report(Event("warning", report))
        return None

    def _is_hopeless(self, state: State) -> bool:
        options = self._context.options
        return bool(
            options.time_limit is None
            and options.iteration_limit is None
            and self._finish
            and self._finish.exhausted
            and state.main.iterations >= options.tuning.earliest_surrender
            and state.convergence.stalled(state.main.iterations, _HOPELESS_GROWTH)
        )


def first_round(on_a_cpu: int, gpu_speedup: float) -> int:
    """The iterations before the first review."""
    return int(on_a_cpu * max(1.0, _ROUND_PER_SPEEDUP * gpu_speedup))
