"""The stage that settles, in this process, whether a problem that looks infeasible is."""

from typing import TYPE_CHECKING

from cluster_pdlp.direct.point import sense_of
from cluster_pdlp.model.result import Status, Summary
from cluster_pdlp.shard.rays import Origin, Ray
from cluster_pdlp.solver.budget import StageName
from cluster_pdlp.solver.checkpoints import Phase
from cluster_pdlp.solver.infeasibility import first_certificate
from cluster_pdlp.solver.request import MESSAGES, Outcome
from cluster_pdlp.stages.context import SolveContext, Target

if TYPE_CHECKING:
    from cluster_pdlp.direct.farkas import FeasibilityTest

# The test may take as long as the iterations so far. Their time is modelled, to keep reruns equal.
_SECONDS_PER_NONZERO, _LEAST_SECONDS = 3e-9, 0.5
_SECONDS_AFTER_A_VERDICT = 60.0


class FeasibilityTester:
    """Runs the interior-point method without costs, for a certificate that the shards then check.

    It holds the whole problem, so it is `enabled` only where presolve is allowed.
    """

    def __init__(self, context: SolveContext, enabled: bool) -> None:
        self._context = context
        self._pending = enabled  # whether a failed probe still calls for the test
        self._test: FeasibilityTest | None = None  # set up at its first use, which takes time

    @property
    def found_feasible(self) -> bool:
        """Whether the test has run and found a feasible point."""
        return self._test is not None and self._test.feasible

    def iterate(self, phase: Phase, target: Target, tightening: float = 1.0) -> Outcome:
        """Iterate as `SolveContext.iterate` does, but run the test once if a probe fails."""
        context = self._context
        while True:
            pauses = target.pauses._replace(on_failed_probe=self._pending)
            outcome = context.iterate(phase, Target(target.options, pauses), tightening)
            state = context.state
            if not (self._pending and outcome.paused and state and state.probe_failed):
                return outcome
            state.probe_failed = False
            work = context.spent.iterations * context.loaded.header.nonzeros
            if test := self._test_within(max(_LEAST_SECONDS, _SECONDS_PER_NONZERO * work)):
                if certified := self._certify(test, keep_point=True):
                    return certified
                state.feasibility_tested = True
                state.feasible |= test.feasible

    def certify_verdict(self) -> Outcome | None:
        """Try to prove infeasible a problem that presolve, or its reduced problem, says is so."""
        test = self._test_within(_SECONDS_AFTER_A_VERDICT)
        return self._certify(test, keep_point=False) if test else None

    def _test_within(self, seconds: float) -> "FeasibilityTest | None":
        """The test, if it is expected to end within `seconds` and the time limit."""
        from cluster_pdlp.direct.farkas import FeasibilityTest  # METIS is slow to import

        context = self._context
        with context.timed(StageName.FEASIBILITY_TEST) as budget:
            self._test = self._test or FeasibilityTest(context.whole_problem, context.spare_memory)
            return self._test if self._test.seconds <= min(seconds, budget.seconds_left) else None

    def _certify(self, test: "FeasibilityTest", keep_point: bool) -> Outcome | None:
        """Run the test, and return an outcome if the shards accept its ray on the user's problem.

        If they refuse it they get their problem back, and with `keep_point` their best point too.
        """
        context, self._pending = self._context, False
        with context.timed(StageName.FEASIBILITY_TEST) as budget:
            point = test.run(context.options, budget.out_of_time)
            if not point:
                return None
            loaded, best = context.loaded, context.point() if keep_point else None
            context.load(context.original)
            context.start_from(point._replace(y=sense_of(context.whole_problem) * point.y))
            if not (ray := first_certificate(context.shards, [Ray("row", Origin.POINT)])):
                context.load(loaded)
                if best:
                    context.start_from(best)
                return None
        status = Status.PRIMAL_INFEASIBLE
        return Outcome(Summary(status=status, message=MESSAGES[status]), certificate=ray)
