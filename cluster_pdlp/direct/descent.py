"""The primal simplex method in extended precision, from a point that passes for optimal.

Where columns are nearly parallel, a reduced cost below any tolerance can go with so long a step
that it is worth much of the objective. So this prices a column by its whole step.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import splu

from cluster_pdlp.direct.point import Point, sense_of
from cluster_pdlp.kernels.checks.audit import ROUNDING
from cluster_pdlp.model.arrays import Indices, Mask, Vector
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.result import Basis

_AT_LOWER, _BASIC, _AT_UPPER = range(3)
_MOST_DENSE_ENTRIES = 4_000_000  # for choosing a basis, which then takes about a second
_LAST_RESORT = 1e-6  # the weight of a column at its bound in that choice
_MOST_PIVOTS, _MOST_PRICED, _REFINEMENTS = 200, 50, 3


class _Pivot(NamedTuple):
    entering: int
    leaving: int  # which is the entering one if that only goes to its other bound
    bound: float  # at which the leaving one stays


def refined(problem: Problem, point: Point, basis: Basis) -> Point:
    """The vertex of `basis` to the last digit, or else the `point` that stands for it."""
    with suppress(RuntimeError):  # the basis is singular
        return _Vertex(problem, point.x, basis).point() if problem.A.nnz else point
    return point


def descend(
    problem: Problem, x: Vector, basis: Basis | None, least_gain: float, stopped: Callable[[], bool]
) -> Point | None:
    """Where pivots worth `least_gain` each lead from x, or None if there is no such pivot."""
    found, (rows, columns) = None, problem.A.shape
    if not problem.A.nnz or (not basis and rows * (rows + columns) > _MOST_DENSE_ENTRIES):
        return None
    with suppress(RuntimeError):  # a basis is singular
        vertex = _Vertex(problem, x, basis)
        for _ in range(_MOST_PIVOTS):
            if stopped() or not (pivot := vertex.pivot_worth(least_gain)):
                break
            vertex.take(pivot)
            found = vertex.point()
    return found


def _independent(matrix: scipy.sparse.csc_array, preferred: Mask) -> Indices:
    """The columns of a well-conditioned basis, with as many `preferred` ones as that allows."""
    dense = matrix.toarray()
    dense *= np.where(preferred, 1.0, _LAST_RESORT) / np.linalg.norm(dense, axis=0).clip(1e-300)
    order: Indices = scipy.linalg.qr(dense, overwrite_a=True, mode="r", pivoting=True)[1]
    return order[: len(dense)]


class _Vertex:
    """A basic solution of [A, −I] v = 0, where v is x followed by the rows' activities."""

    def __init__(self, problem: Problem, x: Vector, basis: Basis | None) -> None:
        self._problem = p = problem
        rows = p.A.shape[0]
        matrix = scipy.sparse.hstack([p.A, -scipy.sparse.eye_array(rows)], "csc")
        self._matrix = matrix.astype(np.longdouble)
        self._costs = np.r_[sense_of(p) * p.c, np.zeros(rows)]
        self._lower, self._upper = np.r_[p.col_lower, p.row_lower], np.r_[p.col_upper, p.row_upper]
        values = np.r_[x, p.A @ x].clip(self._lower, self._upper)
        if basis:
            codes, bounds = np.concatenate(basis), [self._lower, self._upper]
            values = np.select([codes == _AT_LOWER, codes == _AT_UPPER], bounds, values)
            self._basic: Indices = np.flatnonzero(codes == _BASIC)
        else:
            self._basic = _independent(matrix, (self._lower < values) & (values < self._upper))
        self._values = values.astype(np.longdouble)
        self._factorize()

    def point(self) -> Point:
        x = self._values[: len(self._problem.c)]
        return Point(x.astype(float), sense_of(self._problem) * self._y.astype(float))

    def pivot_worth(self, gain: float) -> _Pivot | None:
        """A pivot whose step is worth `gain`, or would be but for bounds that block it at once."""
        reduced = self._costs - self._matrix.T @ self._y
        terms = np.abs(self._costs) + abs(self._matrix).T @ np.abs(self._y)
        targets = np.where(reduced > 0, self._lower, self._upper)
        improving = (np.abs(reduced) > ROUNDING * terms) & (targets != self._values)
        improving[self._basic] = False
        for entering in np.flatnonzero(improving)[:_MOST_PRICED]:
            sign = -np.sign(reduced[entering])
            column = self._matrix[:, [entering]].toarray().ravel()
            moves, moved = np.r_[sign, self._solve(-sign * column)], np.r_[entering, self._basic]
            bounds = np.where(moves > 0, self._upper[moved], self._lower[moved])
            steps = np.where(moves != 0, (bounds - self._values[moved]) / moves, np.inf)
            if gain < abs(reduced[entering]) * steps.min(initial=np.inf, where=steps > 0) < np.inf:
                return _Pivot(entering, moved[steps.argmin()], bounds[steps.argmin()])
        return None

    def take(self, pivot: _Pivot) -> None:
        self._basic[self._basic == pivot.leaving] = pivot.entering
        self._values[pivot.leaving] = pivot.bound
        self._factorize()

    def _factorize(self) -> None:
        self._columns = self._matrix[:, self._basic]
        self._factors = splu(self._columns.astype(float))
        self._values[self._basic] = 0
        self._values[self._basic] = self._solve(-(self._matrix @ self._values))
        self._y = self._solve(self._costs[self._basic], transposed=True)

    def _solve(self, target: Any, transposed: bool = False) -> Any:
        """Solve with the basis, and refine against residuals in extended precision."""
        matrix, found = (
            self._columns.T if transposed else self._columns,
            0 * self._values[self._basic],
        )
        for _ in range(1 + _REFINEMENTS):
            residual = (target - matrix @ found).astype(float)
            found += self._factors.solve(residual, "T" if transposed else "N")
        return found
