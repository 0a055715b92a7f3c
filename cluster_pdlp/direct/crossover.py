"""From a point near an optimum to a vertex and its basis, through HiGHS."""

from collections.abc import Callable

import highspy
import numpy as np

from cluster_pdlp.direct.child_process import in_child_process
from cluster_pdlp.direct.equations import Equations
from cluster_pdlp.direct.highs import loaded, solution
from cluster_pdlp.direct.point import Point
from cluster_pdlp.direct.simplex import basis_of
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.errors import DeclinedError
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.result import Basis

_BASIC, _AT_LOWER = int(highspy.HighsBasisStatus.kBasic), int(highspy.HighsBasisStatus.kLower)
QUICK_NONZEROS = 30_000  # below this, starting a process takes longer than the crossover


def crossover(
    problem: Problem, point: Point, seconds: float, stopped: Callable[[], bool]
) -> tuple[Point, Basis, int]:
    """Move from a nearly optimal `point` to an optimal vertex, within `seconds`.

    Returns the vertex, its basis, and the simplex iterations that were needed to clean up.
    """
    if problem.A.nnz < QUICK_NONZEROS:
        return _crossover(problem, point, seconds)
    return in_child_process(stopped, _crossover, problem, point, seconds)


def _crossover(problem: Problem, point: Point, seconds: float) -> tuple[Point, Basis, int]:
    """Run HiGHS's crossover and then its simplex method, in this process.

    HiGHS is given equations only, as its crossover mishandles ranged and free rows.
    """
    if not all(problem.A.shape):
        raise DeclinedError("HiGHS takes no problem without rows or columns")
    lp = Equations(problem)
    highs = loaded(Problem(lp.c, lp.A, lp.b, lp.b, lp.lower, lp.upper), seconds)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("solver", "simplex")
    v, y = lp.extend(point)
    v, reduced_costs = _complementary(v, lp.c - lp.A.T @ y, lp.lower, lp.upper)
    if highs.crossover(solution(v, lp.b, reduced_costs, y)) == highspy.HighsStatus.kError:
        raise DeclinedError("HiGHS found no basis near the point")
    highs.run()
    if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        raise DeclinedError(f"HiGHS ended with: {highs.modelStatusToString(status)}")

    found, basis = highs.getSolution(), basis_of(highs)
    assert basis
    columns, rows = basis
    columns, slacks = np.split(columns, [len(problem.c)])
    rows[rows != _BASIC] = _AT_LOWER
    rows[lp.inequalities] = np.where(rows[lp.inequalities] == _BASIC, _BASIC, slacks)
    vertex = lp.point(np.array(found.col_value), np.array(found.row_dual))
    return vertex, Basis(columns, rows), max(0, highs.getInfo().simplex_iteration_count)


def _complementary(
    v: Vector, gradient: Vector, lower: Vector, upper: Vector
) -> tuple[Vector, Vector]:
    """Return v and reduced costs that are exactly complementary, as HiGHS's crossover requires.

    For each column, the smaller of its distance from the bound and its gradient c − Aᵀy becomes
    zero.
    """
    bounds = np.where(gradient > 0, lower, upper)
    at_bound = np.abs(v - bounds) <= np.abs(gradient)
    return np.where(at_bound, bounds, v), np.where(at_bound, gradient, 0.0)
