"""Running the interior-point method to a tolerance: warm, and if that fails, cold."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cluster_pdlp.direct.barrier_form import BarrierForm
from cluster_pdlp.direct.interior import InteriorPoint
from cluster_pdlp.direct.newton import effort
from cluster_pdlp.direct.point import Point, worst_error
from cluster_pdlp.model.errors import DeclinedError
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.problem import Problem

_MOST_ITERATIONS = 200
_PATIENCE = 40  # iterations in which the error has not halved
_FEWEST_ITERATIONS = 10  # that there must be time for
_ROOM = 0.9  # the shards add up in another order


class BestIterate(NamedTuple):
    point: Point | None  # the best
    worst_error: float
    iterations: int

    @property
    def converged(self) -> bool:
        return self.worst_error <= _ROOM


class Finisher:
    def __init__(self, problem: Problem, options: Options, memory: int, seconds: float) -> None:
        self._problem = problem
        self._options = options
        form = BarrierForm(problem)
        if not form.A.nnz:
            raise DeclinedError("there is no matrix to factorise")
        need = effort(form.A, memory)
        if need.memory > memory:
            raise DeclinedError(f"its factors would need more than {memory / 2**30:.3g} GiB")
        if _FEWEST_ITERATIONS * need.seconds > seconds:
            raise DeclinedError("its factorisations would not end within the time limit")
        self._method = InteriorPoint(form)

    def run(self, start: Point | None, stopped: Callable[[], object]) -> BestIterate:
        best, milestone, iteration = BestIterate(None, math.inf, 0), (0, math.inf), 0
        with np.errstate(all="ignore"):
            for iteration, point in enumerate(self._method.points(start), 1):
                error = worst_error(self._problem, self._options, point)
                if error < best.worst_error:
                    best = BestIterate(point, error, iteration)
                if error < milestone[1] / 2:
                    milestone = iteration, error
                spent = iteration >= min(_MOST_ITERATIONS, milestone[0] + _PATIENCE)
                if best.converged or spent or stopped():
                    break
        return best._replace(iterations=iteration)
