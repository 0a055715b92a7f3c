"""A primal and dual point, and how it compares with another. `loaded.local_test` judges one."""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.direct.hessian import hessian_times
from cluster_pdlp.kernels.checks.audit import ROUNDING
from cluster_pdlp.loading.data import finite_part, project_multipliers
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.problem import Problem

_UNMET = 1e-9  # a residual, as a part of its line's terms
_EPSILON = np.finfo(float).eps


class Point(NamedTuple):
    """A primal vector x and the rows' multipliers y, in the user's units and signs."""

    x: Vector
    y: Vector


def sense_of(problem: Problem) -> float:
    """Return the factor that makes the objective a minimisation's: −1 to maximise, or else 1."""
    return -1.0 if problem.maximize else 1.0


def paired_bounds(multipliers: Vector, lower: Vector, upper: Vector) -> Vector:
    """Return each multiplier's bound: lower for a positive one, else upper; 0 if infinite."""
    return finite_part(np.where(multipliers > 0, lower, upper))


def with_factor_values(problem: Problem, point: Point) -> Point:
    """Extend a point of `problem` to one of `hessian.without_factor(problem)`."""
    if problem.F is None:
        return point
    values = problem.F @ point.x
    return Point(np.r_[point.x, values], np.r_[point.y, -values])


class _Evaluated:
    """A point moved within its bounds, with its residuals and its objective."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self._problem = p = problem
        sense = sense_of(p)
        self.x = x = point.x.clip(p.col_lower, p.col_upper)
        self.y = y = project_multipliers(sense * point.y, p.row_lower, p.row_upper)
        slopes, activities = hessian_times(p, x), p.A @ x
        bend, gradient = np.sum(slopes * x) / 2, sense * (p.c + slopes) - p.A.T @ y
        self.objective = np.sum(p.c * x) + bend + p.offset
        self.nearest = activities.clip(p.row_lower, p.row_upper)
        self.violations = np.abs(activities - self.nearest)
        at_active_bounds = x == np.where(gradient > 0, p.col_lower, p.col_upper)
        self.dual_residuals = np.abs(gradient - gradient * at_active_bounds)

    def terms(self) -> tuple[Vector, Vector]:
        """The rows' and the columns' sums, taken without their signs."""
        p, magnitudes = self._problem, abs(self._problem.A)
        of_columns = np.abs(p.c) + magnitudes.T @ np.abs(self.y)
        return magnitudes @ np.abs(self.x), of_columns + hessian_times(p, self.x, magnitudes=True)

    def objective_terms(self) -> float:
        """The objective's sum, taken without its signs. The rounding of Fx cancels in it."""
        p, sizes = self._problem, np.abs(self.x)
        terms = np.abs(p.c) @ sizes + (0.0 if p.Q is None else sizes @ (abs(p.Q) @ sizes))
        return float(terms + (0.0 if p.F is None else np.abs(p.F @ self.x) @ (abs(p.F) @ sizes)))


def objective_rounding(problem: Problem, point: Point, unit: float) -> float:
    """The relative gap that rounding alone may cause at `point`, given the objective's `unit`."""
    at = _Evaluated(problem, point)
    return float(ROUNDING * at.objective_terms() / (unit + abs(at.objective)))


def unmet_data(problem: Problem, point: Point) -> int:
    """Count the nonzero costs and row bounds that a point misses beyond their lines' rounding.

    This sees a datum however small it is, in any units.
    """
    at = _Evaluated(problem, point)
    row_terms, column_terms = at.terms()
    rows = (at.nearest != 0) & ~(at.violations <= _UNMET * row_terms)
    columns = (problem.c != 0) & ~(at.dual_residuals <= _UNMET * column_terms)
    return int(rows.sum() + columns.sum())


def objective_at(problem: Problem, point: Point) -> float:
    return float(_Evaluated(problem, point).objective)


def sure_gain(problem: Problem, start: Point, end: Point) -> float:
    """How much better the objective is at `end`, beyond rounding and what its violations may buy.

    It is zero if `end` misses a row by more than `start` does and rounding explains.
    """
    before, after = _Evaluated(problem, start), _Evaluated(problem, end)
    allowed = before.violations + ROUNDING * after.terms()[0]
    rounding = _EPSILON * (before.objective_terms() + after.objective_terms())
    bought = np.maximum(abs(before.y), abs(after.y)) @ after.violations
    gain = sense_of(problem) * (before.objective - after.objective) - rounding - bought
    return float(gain) if gain > 0 and np.all(after.violations <= allowed) else 0.0
