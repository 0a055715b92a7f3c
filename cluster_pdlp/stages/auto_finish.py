"""The default finish: direct methods, tried whenever the iterations have cost more than they would.

Costs are counted in first-order steps on the whole problem, as a clock would make reruns differ.
"""

import time
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from cluster_pdlp.direct.finish import Finisher
from cluster_pdlp.direct.newton import FACTORIZING_PACKAGES
from cluster_pdlp.direct.point import Point, worst_error
from cluster_pdlp.model.errors import DeclinedError
from cluster_pdlp.model.packages import missing
from cluster_pdlp.model.result import Status
from cluster_pdlp.solver.budget import Budget, StageName
from cluster_pdlp.solver.checkpoints import Phase
from cluster_pdlp.solver.request import Outcome, Pauses
from cluster_pdlp.stages.context import SolveContext, Target

if TYPE_CHECKING:
    from cluster_pdlp.direct.simplex import SimplexAnswer
    from cluster_pdlp.direct.units import Restated

# What the direct methods cost, in steps, as measured on Netlib and medium LPs.
_STEPS_PER_PIVOT = 5
_PIVOTS_PER_ROW = 0.3  # the fewest with which a try is worth its set-up
_STEPS_TO_ORDER = 3000  # for METIS, which tells what a factorisation would cost
_STEPS_PER_NEWTON_STEP = 600  # beside its factorisation
_NEWTON_STEPS = 40

# A simplex try that fails is lost, so it gets only a part of what the iterations have cost.
_SIMPLEX_SHARE, _SIMPLEX_SHARE_ON_STALL = 0.25, 0.5
# Any try may take this long, which grows with the root of the iterations from this many on.
_FREE_SECONDS, _FREE_ITERATIONS = 0.8, 10_000
# Where the model of the costs is far off, the clock ends a try after this and the time so far.
_GRACE_SECONDS = 2.0


class AutoFinish:
    """Tries HiGHS's simplex method and the interior-point method, on the user's whole problem.

    A try that brings nothing leaves no trace on the iterations.
    """

    def __init__(self, context: SolveContext) -> None:
        self._context = context
        self._has_highs = not missing("highspy")
        self._simplex_spent = not self._has_highs
        self._interior_point_spent = bool(missing(*FACTORIZING_PACKAGES))
        self._finisher: Finisher | None = None

    @property
    def exhausted(self) -> bool:
        """Whether the most exact of the methods that apply has failed, or cannot be run."""
        quadratic = self._context.original.header.is_quadratic
        return self._interior_point_spent if quadratic else self._simplex_spent

    def attempt(self, stalled: bool) -> Outcome | None:
        """Run what the iterations have paid for, and return any outcome that the shards confirm."""
        context = self._context
        steps = context.steps_so_far
        share = _SIMPLEX_SHARE_ON_STALL if stalled else _SIMPLEX_SHARE
        growth = max(1.0, context.spent.iterations / context.gpu_speedup / _FREE_ITERATIONS) ** 0.5
        free = _FREE_SECONDS * growth / context.seconds_per_step
        with np.errstate(all="ignore"), suppress(MemoryError):
            return self._simplex(free + share * steps) or self._interior_point(free + steps)
        return None

    def _simplex(self, steps: float) -> Outcome | None:
        """Try the problem as it is, and then in better units if that answer is refused."""
        context, pivots = self._context, int(steps / _STEPS_PER_PIVOT)
        header = context.original.header
        if header.is_quadratic or not self._has_highs or pivots < _PIVOTS_PER_ROW * header.rows:
            return None
        for restated, found in self._simplex_answers(pivots):
            if found.cut_short:
                return None
            if found.point and (optimal := self._check(restated.point(found.point))):
                return optimal
            if found.ray and (proved := context.certify(found.ray[0], restated.ray(*found.ray))):
                return proved
        self._simplex_spent = True
        return None

    def _simplex_answers(self, pivots: int) -> Iterator[tuple["Restated", "SimplexAnswer"]]:
        from cluster_pdlp.direct.simplex import simplex  # HiGHS is slow to import
        from cluster_pdlp.direct.units import restatements

        context, tol = self._context, self._context.options.tol
        remaining = restatements(context.whole_problem)
        while True:
            with context.timed(StageName.SIMPLEX) as budget:
                if not (restated := next(remaining, None)):
                    return
                seconds = self._seconds_for_a_try(budget)
                found = simplex(restated.problem, tol, pivots, seconds, budget.out_of_time)
                budget.charge(found.pivots)
            yield restated, found

    def _interior_point(self, steps: float) -> Outcome | None:
        context = self._context
        beside_factors = _STEPS_TO_ORDER + _NEWTON_STEPS * _STEPS_PER_NEWTON_STEP
        if self._interior_point_spent or steps < beside_factors or context.out_of_time():
            return None
        with context.timed(StageName.COLD_INTERIOR_POINT) as budget:
            try:
                self._finisher = finisher = self._finisher or Finisher(
                    context.whole_problem,
                    context.options,
                    context.spare_memory,
                    budget.seconds_left,
                )
            except DeclinedError:
                self._interior_point_spent = True
                return None
            if steps < beside_factors + _NEWTON_STEPS * finisher.seconds / context.seconds_per_step:
                return None
            deadline = time.monotonic() + self._seconds_for_a_try(budget)
            found = finisher.run(None, lambda: budget.out_of_time() or time.monotonic() > deadline)
            budget.charge(found.iterations)
            self._interior_point_spent = time.monotonic() <= deadline
        return self._check(found.point) if found.point else None

    def _seconds_for_a_try(self, budget: Budget) -> float:
        return min(budget.seconds_left, _GRACE_SECONDS + budget.seconds)

    def _check(self, point: Point) -> Outcome | None:
        """Have the shards judge `point`, if it is promising. They go back unless it is optimal."""
        context = self._context
        if worst_error(context.whole_problem, context.options, point) > 1.0:
            return None
        snapshot = context.snapshot()
        context.load(context.original)
        context.start_from(point)
        outcome = context.iterate(Phase.FINAL, Target(context.options, Pauses(at_iteration=0)))
        if outcome.summary.status is Status.OPTIMAL:
            return outcome
        context.restore(snapshot)
        return None
