"""The problem as the interior-point method sees it: scaled equations, and a list of bounds."""

import numpy as np
import scipy.sparse

from cluster_pdlp.direct.equations import Equations
from cluster_pdlp.direct.point import Point
from cluster_pdlp.direct.units import curtis_reid
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.problem import Problem

_RUIZ_PASSES = 10
_TYPICAL_QUANTILE = 0.9  # this quantile of the bounds, and of the costs, is scaled to 1


class BarrierForm:
    """A problem scaled and restated: min cᵀv + ½ vᵀQv, Av = b and sign·(v[at] − bound) ≥ 0.

    `at`, `sign` and `bound` have an entry for each finite bound: its column, 1 for a lower bound or
    −1 for an upper one, and its value. Fixed columns are left out. There must be no factor F.
    """

    def __init__(self, problem: Problem) -> None:
        self._equations = lp = Equations(problem)
        self._unfixed = lp.lower < lp.upper
        self._fixed = np.where(self._unfixed, 0.0, lp.lower)
        rows, columns = _ruiz(problem.A, *_first_scales(problem))
        columns = np.r_[columns, 1 / rows[lp.inequalities]][self._unfixed]
        diagonal = scipy.sparse.diags_array
        self.A = scipy.sparse.csc_array(diagonal(rows) @ lp.A[:, self._unfixed] @ diagonal(columns))
        b = rows * (lp.b - lp.A @ self._fixed)
        c = columns * (lp.c + lp.Q @ self._fixed)[self._unfixed]
        Q = diagonal(columns) @ lp.Q[self._unfixed][:, self._unfixed] @ diagonal(columns)
        lower, upper = lp.lower[self._unfixed] / columns, lp.upper[self._unfixed] / columns

        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        self.at = np.r_[below, above]
        self.sign = np.r_[np.ones(len(below)), -np.ones(len(above))]
        bound = np.r_[lower[below], upper[above]]
        primal_unit = _typical(np.r_[b, bound])
        dual_unit = _typical(np.r_[c, primal_unit * Q.diagonal()])
        self.Q = scipy.sparse.csr_array(Q * (primal_unit / dual_unit))
        self.b, self.bound, self.c = b / primal_unit, bound / primal_unit, c / dual_unit
        self._v_scale, self._y_scale = primal_unit * columns, dual_unit * rows

    def gradient(self, v: Vector, y: Vector) -> Vector:
        """Return c + Qv − Aᵀy."""
        return self.c + self.Q @ v - self.A.T @ y

    def distances(self, v: Vector) -> Vector:
        """Return the distance of v from each bound, which is negative where v violates it."""
        return self.sign * (v[self.at] - self.bound)

    def by_column(self, values: Vector) -> Vector:
        """Add up `values`, which has an entry for each bound, into a vector over the columns."""
        return np.bincount(self.at, values, len(self.c)).astype(float)

    def scaled(self, point: Point) -> tuple[Vector, Vector]:
        """Convert a point of the user's problem to this form's (v, y)."""
        v, y = self._equations.extend(point)
        return v[self._unfixed] / self._v_scale, y / self._y_scale

    def point(self, v: Vector, y: Vector) -> Point:
        """Convert this form's (v, y) to a point of the user's problem."""
        whole = self._fixed.copy()
        whole[self._unfixed] = v * self._v_scale
        return self._equations.point(whole, y * self._y_scale)


def _first_scales(problem: Problem) -> list[Vector]:
    """Ones for an LP. A QP's balance A together with the roots of Q's diagonal, as one more row."""
    if problem.Q is None:
        return [np.ones(size) for size in problem.A.shape]
    roots = scipy.sparse.csr_array(np.sqrt(abs(problem.Q.diagonal()))[None])
    rows, columns = curtis_reid(scipy.sparse.vstack([problem.A, roots], "csr"))
    return [rows[:-1], columns]


def _ruiz(A: scipy.sparse.csr_array, *scales: Vector) -> tuple[Vector, ...]:
    """Change the row and column `scales` until each line's largest entry is near 1, after Ruiz."""
    entries = A.tocoo()
    for _ in range(_RUIZ_PASSES):
        sizes = np.abs(entries.data) * scales[0][entries.row] * scales[1][entries.col]
        for scale, lines in zip(scales, entries.coords, strict=True):
            largest = np.zeros_like(scale)
            np.maximum.at(largest, lines, sizes)
            scale /= np.sqrt(np.where(largest > 0, largest, 1.0))
    return scales


def _typical(values: Vector) -> float:
    """Return a high quantile of the nonzero magnitudes in `values`, or 1 if there are none."""
    sizes = np.abs(values[values != 0])
    return float(np.quantile(sizes, _TYPICAL_QUANTILE)) if len(sizes) else 1.0
