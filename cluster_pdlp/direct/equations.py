"""A problem with a slack column for each inequality."""

import numpy as np
import scipy.sparse

from cluster_pdlp.direct.point import Point, sense_of
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.problem import Problem


class Equations:
    """A problem restated with equations only: min cᵀv + ½ vᵀQv, with Av = b and lower ≤ v ≤ upper.

    v is x followed by the activities of the rows in `inequalities`. y has a minimisation's signs.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = p = problem
        self.inequalities = np.flatnonzero(p.row_lower != p.row_upper)
        count = len(self.inequalities)
        slacks = scipy.sparse.coo_array(
            (-np.ones(count), (self.inequalities, np.arange(count))), shape=(p.A.shape[0], count)
        )
        self.A = scipy.sparse.hstack([p.A, slacks], "csc")
        self.b = np.where(p.row_lower == p.row_upper, p.row_lower, 0.0)
        self.c = np.r_[sense_of(p) * p.c, np.zeros(count)]
        self.Q = scipy.sparse.csr_array((1, 1)) if p.Q is None else sense_of(p) * p.Q
        self.Q.resize(len(self.c), len(self.c))
        self.lower = np.r_[p.col_lower, p.row_lower[self.inequalities]]
        self.upper = np.r_[p.col_upper, p.row_upper[self.inequalities]]

    def extend(self, point: Point) -> tuple[Vector, Vector]:
        """Convert a point of the user's problem to (v, y), with v clipped to its bounds."""
        v = np.r_[point.x, (self._problem.A @ point.x)[self.inequalities]]
        return v.clip(self.lower, self.upper), sense_of(self._problem) * point.y

    def point(self, v: Vector, y: Vector) -> Point:
        """Convert (v, y) to a point of the user's problem, dropping the slack columns."""
        return Point(v[: len(self._problem.c)], sense_of(self._problem) * y)
