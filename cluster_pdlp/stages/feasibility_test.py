"""The stage that settles, in this process, whether a problem that looks infeasible is."""

from cluster_pdlp.direct.farkas import FeasibilityTest
from cluster_pdlp.direct.newton import FACTORIZING_PACKAGES
from cluster_pdlp.direct.point import Point
from cluster_pdlp.loaded.run import LoadedRun
from cluster_pdlp.model.packages import missing
from cluster_pdlp.model.work import step_seconds
from cluster_pdlp.solver.budget import StageName
from cluster_pdlp.solver.outcome import Outcome
from cluster_pdlp.stages.context import SolveContext

# The test may take as long as the iterations so far. Their time is modelled, to keep reruns equal.
_LEAST_SECONDS = 0.5


class FeasibilityTester:
    """Runs the interior-point method without costs, for a certificate that the shards then check.

    It holds the whole problem, so it is `enabled` only where presolve is allowed. Its certificates
    must rule out even the points within `tol`.
    """

    def __init__(self, context: SolveContext, enabled: bool, tol: float) -> None:
        self._context = context
        self._tol = tol
        self._installed = not missing(*FACTORIZING_PACKAGES)
        self.pending = enabled and self._installed  # whether a failed probe still calls for it
        self._test: FeasibilityTest | None = None  # set up at its first use, which takes time

    def after_failed_probe(self, run: LoadedRun) -> Outcome | None:
        """Run the test if the iterations have paid for it, and return any proof that it finds."""
        context, state = self._context, run.state
        assert state
        state.feasibility.probe_failed = False
        seconds = _LEAST_SECONDS + context.steps_so_far(run) * step_seconds(context.header.totals)
        if not (test := self._test_within(seconds)):
            return None
        state.feasibility.tested = True
        certified = self._certify(test)
        state.feasibility.feasible |= test.feasible
        return certified

    def certify_verdict(self) -> Outcome | None:
        """Try to prove infeasible a problem that presolve, or its reduced problem, says is so."""
        seconds = self._context.options.tuning.seconds_after_a_verdict
        test = self._test_within(seconds) if self._installed else None
        return self._certify(test) if test else None

    def _test_within(self, seconds: float) -> FeasibilityTest | None:
        """The test, if it is expected to end within `seconds` and the time limit."""
        context = self._context
        with context.ledger.timed(StageName.FEASIBILITY_TEST) as budget:
            self._test = self._test or FeasibilityTest(
                context.whole.problem, context.whole.spare_memory
            )
            return self._test if self._test.seconds <= min(seconds, budget.seconds_left) else None

    def _certify(self, test: FeasibilityTest) -> Outcome | None:
        """Run the test, and return an outcome if the shards accept one of its rays."""
        context, self.pending = self._context, False

        def is_feasible(point: Point) -> bool:
            accuracy = context.whole.test.judge(context.options, point).accuracy
            return accuracy.primal_residual < context.options.tol

        with context.ledger.timed(StageName.FEASIBILITY_TEST) as budget:
            for ray in test.rays(is_feasible, budget.out_of_time):
                if certified := context.run.certify("row", ray, self._tol):
                    return certified
        return None
