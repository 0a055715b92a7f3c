"""Deciding feasibility with the interior-point method, whose y diverges along a Farkas ray."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from cluster_pdlp.direct.barrier_form import BarrierForm
from cluster_pdlp.direct.interior import InteriorPoint
from cluster_pdlp.direct.newton import effort
from cluster_pdlp.direct.point import Point, paired_bounds
from cluster_pdlp.loading.data import project_multipliers
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.errors import DeclinedError
from cluster_pdlp.model.problem import Problem

_MOST_ITERATIONS, _USUAL_ITERATIONS = 100, 30
# These choose the rays that are worth sending to the shards, which make the final decision.
_VIOLATION, _MARGIN, _EXPLAINED_BY_POINT = 1e-11, 1e-7, 1e-4


class FeasibilityTest:
    """Looks for a feasible point or a proof that there is none, on the problem without its costs.

    `seconds` estimates the time of `rays`. It is infinite if the test cannot run, as when the
    factors would not fit in `memory`.
    """

    def __init__(self, problem: Problem, memory: int) -> None:
        p = problem
        self._problem = Problem(0 * p.c, p.A, p.row_lower, p.row_upper, p.col_lower, p.col_upper)
        self._form = BarrierForm(self._problem)
        self.seconds, self.feasible = np.inf, False
        with suppress(DeclinedError):  # the iterations can go on without this test
            A, Q = self._form.A, self._form.Q
            if A.nnz and (need := effort(A, Q, memory)).memory <= memory:
                self.seconds = _USUAL_ITERATIONS * need.seconds

    def rays(
        self, is_feasible: Callable[[Point], bool], stopped: Callable[[], object]
    ) -> Iterator[Vector]:
        """Yield ever sharper multipliers that seem to prove infeasibility, if there are any.

        Sets `feasible` if it comes upon a point that `is_feasible` instead.
        """
        with np.errstate(all="ignore"):
            for point in islice(InteriorPoint(self._form).points(None), _MOST_ITERATIONS):
                if self._proves(point):
                    yield point.y / np.abs(point.y).max()
                self.feasible = is_feasible(point)
                if self.feasible or stopped():
                    break

    def _proves(self, point: Point) -> bool:
        """Whether `point.y` is a Farkas certificate, by a margin that rounding cannot explain."""
        p = self._problem
        y = project_multipliers(point.y, p.row_lower, p.row_upper)
        gradient = -(p.A.T @ y)
        row_terms = y * paired_bounds(y, p.row_lower, p.row_upper)
        column_bounds = paired_bounds(gradient, p.col_lower, p.col_upper)
        objective = row_terms.sum() + np.sum(gradient * column_bounds)
        magnitudes = abs(p.A).T @ np.abs(y)
        terms = np.abs(row_terms).sum() + np.sum(np.abs(column_bounds) * magnitudes)
        violations = np.abs(gradient - project_multipliers(gradient, p.col_lower, p.col_upper))
        scale = min(objective, np.abs(y).max(), magnitudes.max(initial=0.0))
        return bool(
            np.inf > objective > _MARGIN * terms
            and violations.max(initial=0.0) <= _VIOLATION * scale
            and np.sum(violations * np.abs(point.x)) <= _EXPLAINED_BY_POINT * objective
        )
