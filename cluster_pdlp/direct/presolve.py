"""HiGHS's presolve, and the way back for primal and dual values."""

from time import monotonic

import highspy
import numpy as np
import scipy.sparse

from cluster_pdlp.direct.highs import loaded, solution
from cluster_pdlp.direct.point import Point, sense_of
from cluster_pdlp.model.errors import DeclinedError
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.result import Status

# Rule 10 removes dependent equations, which help a first-order method. Rule 18 removes singleton
# columns of no cost, and its postsolve turns a small error in the duals into a large one.
_RULES_OFF = 1 << 10 | 1 << 18

_IN_TIME = 0.9  # of the time limit, as HiGHS has a clock of its own

_Presolved = highspy.HighsPresolveStatus
_VERDICTS = {
    _Presolved.kInfeasible: Status.PRIMAL_INFEASIBLE,
    _Presolved.kUnboundedOrInfeasible: Status.DUAL_INFEASIBLE,
}


class Presolve:
    """Runs HiGHS's presolve on a problem, and maps points to and from the reduced problem.

    `verdict` is set if presolve finds the problem infeasible or unbounded, and `reduced` if it
    makes the problem smaller. Both may be None.
    """

    def __init__(self, problem: Problem, seconds: float) -> None:
        """Presolve `problem` within `seconds`."""
        self._sense = sense_of(problem)
        self._highs = loaded(problem, seconds, numbered=True)
        self._highs.setOptionValue("presolve", "on")
        self._highs.setOptionValue("presolve_rule_off", _RULES_OFF)
        started = monotonic()
        self._highs.presolve()
        # What a time limit leaves half reduced, a resumed job could not reduce alike.
        complete = monotonic() - started < _IN_TIME * seconds
        status = self._highs.getModelPresolveStatus()
        self.verdict = _VERDICTS.get(status)
        self.reduced: Problem | None = None
        if complete and status in (_Presolved.kReduced, _Presolved.kReducedToEmpty):
            lp = self._highs.getPresolvedLp()
            matrix, shape = lp.a_matrix_, (lp.num_row_, lp.num_col_)
            entries = matrix.value_, matrix.index_, matrix.start_
            self.reduced = Problem(
                self._sense * np.array(lp.col_cost_),
                scipy.sparse.csc_array(entries if all(shape) else shape, shape),
                lp.row_lower_,
                lp.row_upper_,
                lp.col_lower_,
                lp.col_upper_,
                self._sense * lp.offset_,
                problem.maximize,
            )
            self._kept = [np.array(names, np.int64) for names in (lp.col_names_, lp.row_names_)]

    def restrict(self, point: Point) -> Point:
        """Return the entries of an original `point` that the reduced problem keeps.

        That is only a guess at the matching point, as a reduced entry may stand for several.
        """
        return Point(*(vector[kept] for vector, kept in zip(point, self._kept, strict=True)))

    def postsolve(self, point: Point) -> Point:
        """Map a point of the reduced problem back to the original problem."""
        assert self.reduced
        A, y = self.reduced.A, self._sense * point.y
        given = solution(point.x, A @ point.x, self._sense * self.reduced.c - A.T @ y, y)
        status = self._highs.postsolve(given)
        found = self._highs.getSolution()
        if status == highspy.HighsStatus.kError or not (found.value_valid and found.dual_valid):
            raise DeclinedError("HiGHS could not undo its presolve")
        whole = np.array(found.col_value), self._sense * np.array(found.row_dual)
        return Point(*(np.nan_to_num(vector, posinf=0.0, neginf=0.0) for vector in whole))
