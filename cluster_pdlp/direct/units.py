"""A whole problem in units that suit HiGHS, whose tolerances are absolute."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from cluster_pdlp.direct.point import Point
from cluster_pdlp.model.arrays import Indices, Vector
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.problem import Problem

_LSQR_ITERATIONS = 2000  # a chain of growth needs as many as it has rows and columns
_LARGEST_EXPONENT = 300
_TYPICAL_QUANTILE = 0.25  # low, since far bounds and penalties may be the majority
_FAR = 1e5  # times the typical bound


@dataclass(frozen=True)
class Restated:
    """A `problem` whose rows, columns and objective are the user's times these factors."""

    problem: Problem
    rows: Vector | float = 1.0
    columns: Vector | float = 1.0
    objective: float = 1.0

    def point(self, point: Point) -> Point:
        """Convert a point of this problem to the user's units."""
        return Point(point.x * self.columns, point.y * self.rows / self.objective)

    def ray(self, kind: Kind, ray: Vector) -> Vector:
        """Convert a ray of this problem to the user's units."""
        return ray * (self.rows if kind == "row" else self.columns)


def restatements(problem: Problem) -> Iterator[Restated]:
    """Yield a problem as it is, rescaled without its far bounds, and rescaled with them.

    A vertex may lie on a far bound that makes no difference, and then drown in rounding errors.
    """
    yield Restated(problem)
    p, (rows, columns) = problem, curtis_reid(problem.A)
    # That leaves one unit free in each part of the matrix that shares no line with the rest.
    _, parts = connected_components(scipy.sparse.block_array([[None, p.A], [p.A.T, None]]))
    bounds = np.array([np.r_[p.row_lower, p.col_lower], np.r_[p.row_upper, p.col_upper]])
    factors = np.r_[rows, 1 / columns]
    factors /= _typical((bounds * factors).ravel(), np.tile(parts, 2))[parts]
    rows, columns = factors[: len(rows)], 1 / factors[len(rows) :]
    objective = 1 / _typical(p.c * columns, np.zeros(len(p.c), np.int64))[0]
    A = scipy.sparse.diags_array(rows) @ p.A @ scipy.sparse.diags_array(columns)
    bounds *= factors
    outwards = np.array([[-1.0], [1.0]])
    near = np.where(outwards * bounds > _FAR, outwards * np.inf, bounds)
    for kept in (near, bounds) if (near != bounds).any() else (bounds,):
        sides, limits = np.hsplit(kept, [len(rows)])
        with suppress(InputError):  # a number has left the range that a problem allows
            scaled = Problem(objective * p.c * columns, A, *sides, *limits, maximize=p.maximize)  # type: ignore[misc]
            yield Restated(scaled, rows, columns, objective)


def curtis_reid(A: scipy.sparse.csr_array) -> list[Vector]:
    """The row and column scales that minimise the squares of the scaled entries' logarithms."""
    entries, (rows, columns) = A.tocoo(), A.shape
    lines = np.column_stack([entries.row, rows + entries.col]).ravel()
    weights = np.bincount(lines, minlength=rows + columns).clip(1) ** -0.5
    starts = np.arange(0, len(lines) + 1, 2)
    incidence = scipy.sparse.csr_array((weights[lines], lines, starts), (A.nnz, rows + columns))
    logs = np.log2(np.abs(entries.data))
    exponents = weights * lsqr(incidence, -logs, iter_lim=_LSQR_ITERATIONS)[0]
    return np.split(np.exp2(exponents.round().clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)), [rows])


def _typical(values: Vector, groups: Indices) -> Vector:
    """For each group, a power of two near its typical finite and nonzero value, or else 1."""
    units, known = np.ones(groups.max(initial=0) + 1), np.isfinite(values) & (values != 0)
    sizes, groups = np.abs(values[known]), groups[known]
    order = np.lexsort([sizes, groups])
    present, starts, counts = np.unique(groups[order], return_index=True, return_counts=True)
    typical = sizes[order][starts + (_TYPICAL_QUANTILE * counts).astype(int)]
    units[present] = np.exp2(np.log2(typical).round())
    return units
