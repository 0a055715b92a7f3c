"""Running the interior-point method to a tolerance, from a warm or a cold start."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cluster_pdlp.direct.barrier_form import BarrierForm
from cluster_pdlp.direct.hessian import without_factor
from cluster_pdlp.direct.interior import InteriorPoint
from cluster_pdlp.direct.newton import effort
from cluster_pdlp.direct.point import Point, with_factor_values
from cluster_pdlp.model.errors import DeclinedError
from cluster_pdlp.model.problem import Problem

MOST_ITERATIONS = 200
_STALL_ITERATIONS = 40  # give up after this many in which the error has not halved
# A QP has no simplex method to turn to, so it gets a second try, for multipliers that are huge.
_SECOND_REGULARIZATION, _SECOND_STALL_ITERATIONS = 1e-16, 120
_FEWEST_ITERATIONS = 10  # decline unless there is time for this many
_CONVERGED_ERROR = 0.9  # of the tolerance: below 1, as the shards add up in another order


class BestIterate(NamedTuple):
    """The most accurate point of an interior-point run, and how many iterations the run took."""

    point: Point | None  # None if no iterate had a finite error
    worst_error: float  # as a multiple of its tolerance
    iterations: int

    @property
    def converged(self) -> bool:
        return self.worst_error <= _CONVERGED_ERROR


class Finisher:
    """Solves a whole problem with the interior-point method, until `error_of` a point is below 1.

    The constructor raises DeclinedError if that would not fit in `memory` bytes or in `seconds`.
    """

    def __init__(
        self, problem: Problem, error_of: Callable[[Point], float], memory: int, seconds: float
    ) -> None:
        self._problem = problem
        self._error_of = error_of
        form = BarrierForm(without_factor(problem))
        if not (form.A.nnz or form.Q.nnz):
            raise DeclinedError("there is no matrix to factorise")
        need = effort(form.A, form.Q, memory)
        if need.memory > memory:
            raise DeclinedError(f"its factors would need more than {memory / 2**30:.3g} GiB")
        if _FEWEST_ITERATIONS * need.seconds > seconds:
            raise DeclinedError("its factorisations would not end within the time limit")
        self.seconds = need.seconds  # for one factorisation
        self._form = form

    def run(self, start: Point | None, stopped: Callable[[], object]) -> BestIterate:
        """Iterate from `start`, or cold if it is None, until converged, stalled or `stopped()`."""
        best = self._run(InteriorPoint(self._form), _STALL_ITERATIONS, start, stopped)
        if start or best.converged or not self._form.Q.nnz or stopped():
            return best
        method = InteriorPoint(self._form, _SECOND_REGULARIZATION)
        second = self._run(method, _SECOND_STALL_ITERATIONS, None, stopped)
        better = min(best, second, key=lambda found: found.worst_error)
        return better._replace(iterations=best.iterations + second.iterations)

    def _run(
        self,
        method: InteriorPoint,
        patience: int,
        start: Point | None,
        stopped: Callable[[], object],
    ) -> BestIterate:
        best, last_halving, iteration = BestIterate(None, math.inf, 0), (0, math.inf), 0
        rows, columns = self._problem.A.shape
        start = start and with_factor_values(self._problem, start)
        with np.errstate(all="ignore"):
            for iteration, (x, y) in enumerate(method.points(start), 1):
                point = Point(x[:columns], y[:rows])
                error = self._error_of(point)
                if error < best.worst_error:
                    best = BestIterate(point, error, iteration)
                if error < last_halving[1] / 2:
                    last_halving = iteration, error
                give_up = iteration >= min(MOST_ITERATIONS, last_halving[0] + patience)
                if best.converged or give_up or stopped():
                    break
        return best._replace(iterations=iteration)
