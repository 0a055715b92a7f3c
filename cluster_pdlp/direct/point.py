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
    """A point moved within its bounds, with its rows' violations and its objective."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self._problem = p = problem
        self.x = x = point.x.clip(p.col_lower, p.col_upper)
        self.y = project_multipliers(sense_of(p) * point.y, p.row_lower, p.row_upper)
        self.slopes, activities = hessian_times(p, x), p.A @ x
        self.objective = np.sum(p.c * x) + np.sum(self.slopes * x) / 2 + p.offset
        self.nearest = activities.clip(p.row_lower, p.row_upper)
        self.violations = np.abs(activities - self.nearest)

    def row_terms(self) -> Vector:
        """The rows' sums, taken without their signs."""
        return abs(self._problem.A) @ np.abs(self.x)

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
    p, at = problem, _Evaluated(problem, point)
    rows = (at.nearest != 0) & ~(at.violations <= _UNMET * at.row_terms())
    gradient = sense_of(p) * (p.c + at.slopes) - p.A.T @ at.y
    terms = np.abs(p.c) + abs(p.A).T @ np.abs(at.y) + hessian_times(p, at.x, magnitudes=True)
    at_active_bounds = at.x == np.where(gradient > 0, p.col_lower, p.col_upper)
    columns = (p.c != 0) & ~(np.abs(gradient - gradient * at_active_bounds) <= _UNMET * terms)
    return int(rows.sum() + columns.sum())


def objective_at(problem: Problem, point: Point) -> float:
    return float(_Evaluated(problem, point).objective)


def sure_gain(problem: Problem, start: Point, end: Point) -> float:
    """How much better the objective is at `end`, beyond rounding and what its violations may buy.

    It is zero if `end` misses a row by more than `start` does and rounding explains.
    """
    before, after = _Evaluated(problem, start), _Evaluated(problem, end)
    allowed = before.violations + ROUNDING * after.row_terms()
    rounding = _EPSILON * (before.objective_terms() + after.objective_terms())
    bought = np.maximum(abs(before.y), abs(after.y)) @ after.violations
    gain = sense_of(problem) * (before.objective - after.objective) - rounding - bought
    return float(gain) if gain > 0 and np.all(after.violations <= allowed) else 0.0
