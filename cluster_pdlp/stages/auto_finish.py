"""The default finish: direct methods, tried whenever the iterations have cost more than they would.

Costs are counted in first-order steps on the whole problem, as a clock would make reruns differ.
"""

import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from cluster_pdlp.direct.finish import Finisher
from cluster_pdlp.direct.hessian import recession_problem
from cluster_pdlp.direct.newton import FACTORIZING_PACKAGES
from cluster_pdlp.direct.point import Point, objective_rounding
from cluster_pdlp.loaded.run import LoadedRun
from cluster_pdlp.model.errors import DeclinedError, HelperFailedError
from cluster_pdlp.model.packages import missing
from cluster_pdlp.model.work import (
    STEPS_PER_NEWTON_STEP,
    STEPS_PER_PIVOT,
    STEPS_TO_ORDER,
    step_seconds,
)
from cluster_pdlp.solver.budget import StageName
from cluster_pdlp.solver.outcome import Outcome
from cluster_pdlp.stages.context import SolveContext
from cluster_pdlp.stages.direct_answers import (
    TOO_PARALLEL,
    active_set_points,
    seconds_for_a_try,
    simplex_answers,
)

_PIVOTS_PER_ROW = 0.3  # the fewest with which a simplex try is worth its set-up
_NEWTON_STEPS = 40  # in a usual run of the interior-point method

# A simplex try that fails is lost, so it gets only a part of what the iterations have cost.
_SIMPLEX_SHARE, _SIMPLEX_SHARE_ON_STALL = 0.25, 0.5
# A try is free up to `_FREE_SECONDS`. After `_FREE_ITERATIONS`, that time grows with their root.
_FREE_SECONDS, _FREE_ITERATIONS = 0.8, 10_000


class AutoFinish:
    """Tries HiGHS's simplex method and the interior-point method, on the user's whole problem.

    A try that brings nothing leaves no trace on the iterations.
    """

    def __init__(self, context: SolveContext) -> None:
        self._context = context
        self._step_seconds = step_seconds(context.header.totals)
        self._simplex_spent = bool(missing("highspy"))
        self._interior_point_spent = bool(missing(*FACTORIZING_PACKAGES))
        self._finisher: Finisher | None = None
        self._unprovable: Point | None = None  # a QP's optimum, whose gap is lost in rounding

    @property
    def exhausted(self) -> bool:
        """Whether the most exact of the methods that apply has failed, or cannot be run."""
        quadratic = self._context.header.is_quadratic
        return self._interior_point_spent if quadratic else self._simplex_spent

    def attempt(self, run: LoadedRun, stalled: bool) -> Outcome | None:
        """Run what the iterations have paid for, and return any outcome that the shards confirm."""
        context = self._context
        steps = context.steps_so_far(run)
        share = _SIMPLEX_SHARE_ON_STALL if stalled else _SIMPLEX_SHARE
        on_a_cpu = context.ledger.spent.iterations / context.gpu_speedup
        growth = max(1.0, on_a_cpu / _FREE_ITERATIONS) ** 0.5
        free = _FREE_SECONDS * growth / self._step_seconds
        with np.errstate(all="ignore"), suppress(MemoryError):
            if not context.header.is_quadratic:
                settled = self._simplex(free + share * steps)
                return settled or self._interior_point(free + steps)
            settled = self._interior_point(free + steps)
            if not settled and self._interior_point_spent and not self._simplex_spent:
                settled = self._simplex(free + share * steps)
            if not settled and self._simplex_spent and self._unprovable:  # so no ray was found
                return context.give_up_at(self._unprovable, TOO_PARALLEL)
            return settled
        return None

    def _simplex(self, steps: float) -> Outcome | None:
        """Solve the user's LP, or the LP of its QP's rays, for a point or a ray that passes."""
        context, pivots = self._context, int(steps / STEPS_PER_PIVOT)
        header = context.header
        if pivots < _PIVOTS_PER_ROW * header.rows:
            return None
        problem = context.whole.problem
        problem = recession_problem(problem) if header.is_quadratic else problem
        for found in simplex_answers(context, problem, context.options.tol, pivots):
            if found.cut_short:
                return None
            point = None if header.is_quadratic else found.point
            if settled := (point and context.check(point)) or (
                found.ray and context.run.certify(*found.ray)
            ):
                return settled
        self._simplex_spent = True
        return None

    def _interior_point(self, steps: float) -> Outcome | None:
        context = self._context
        beside_factors = STEPS_TO_ORDER + _NEWTON_STEPS * STEPS_PER_NEWTON_STEP
        if self._interior_point_spent or steps < beside_factors or context.ledger.out_of_time():
            return None
        with context.ledger.timed(StageName.COLD_INTERIOR_POINT) as budget:
            try:
                self._finisher = finisher = self._finisher or Finisher(
                    context.whole.problem,
                    partial(context.whole.error, context.options),
                    context.whole.spare_memory,
                    budget.seconds_left,
                )
            except DeclinedError as error:
                if isinstance(error, HelperFailedError):
                    context.ledger.warn(f"The interior-point method was not tried: {error}.")
                self._interior_point_spent = True
                return None
            if steps < beside_factors + _NEWTON_STEPS * finisher.seconds / self._step_seconds:
                return None
            deadline = time.monotonic() + seconds_for_a_try(budget)
            found = finisher.run(None, lambda: budget.out_of_time() or time.monotonic() > deadline)
            budget.charge(found.iterations)
            self._interior_point_spent = time.monotonic() <= deadline
        return context.check(found.point) or self._active_set(found.point) if found.point else None

    def _active_set(self, start: Point) -> Outcome | None:
        """Go on from where the interior-point method has stopped short on a small QP."""
        context = self._context
        if not (context.whole.is_small and context.header.is_quadratic):
            return None
        for point in active_set_points(context, start):
            if settled := context.check(point):
                return settled
            if self._is_optimal_but_for_rounding(point):
                self._unprovable = point
        return None

    def _is_optimal_but_for_rounding(self, point: Point) -> bool:
        """Whether the objective's rounding exceeds `gap_tol`, and `point` is within that."""
        whole, options = self._context.whole, self._context.options
        noise = objective_rounding(whole.problem, point, self._context.loaded.units().objective)
        unprovable = options.tolerances["gap_tol"] < noise < np.inf
        return unprovable and whole.error(replace(options, gap_tol=min(1.0, noise)), point) <= 1
