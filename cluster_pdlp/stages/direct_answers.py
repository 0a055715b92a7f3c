"""The answers of the direct methods that no option names, timed as stages and not yet checked."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from cluster_pdlp.direct.point import Point
from cluster_pdlp.model.packages import missing
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.solver.budget import Budget, StageName
from cluster_pdlp.stages.context import SolveContext

if TYPE_CHECKING:
    from cluster_pdlp.direct.simplex import SimplexAnswer

# Where the model of the costs is far off, the clock ends a try after this and the time so far.
_GRACE_SECONDS = 2.0
TOO_PARALLEL = (
    "Some columns are so nearly parallel that double precision cannot prove an optimum; this is "
    "the best point so far. Subtract any large constant from their entries, such as a date."
)


def seconds_for_a_try(budget: Budget) -> float:
    return min(budget.seconds_left, _GRACE_SECONDS + budget.seconds)


def simplex_answers(
    context: SolveContext, problem: Problem, tol: float, pivots: int
) -> Iterator["SimplexAnswer"]:
    """Solve an LP as it is and then in better units, until a try is cut short."""
    if missing("highspy"):
        return
    from cluster_pdlp.direct.simplex import simplex  # HiGHS is slow to import
    from cluster_pdlp.direct.units import restatements

    remaining = restatements(problem)
    while True:
        with context.ledger.timed(StageName.SIMPLEX) as budget:
            if not (restated := next(remaining, None)):
                return
            seconds = seconds_for_a_try(budget)
            found = simplex(restated.problem, tol, pivots, seconds, budget.out_of_time)
            budget.charge(found.pivots)
        yield found._replace(
            point=found.point and restated.point(found.point),
            ray=found.ray and (found.ray[0], restated.ray(*found.ray)),
        )
        if found.cut_short:
            return


def active_set_points(context: SolveContext, start: Point) -> Iterator[Point]:
    """The points that the active-set method visits on the user's QP."""
    from cluster_pdlp.direct.active_set import face_optima  # SciPy's factors are slow to import

    remaining = face_optima(context.whole.problem, start)
    while not context.ledger.out_of_time():
        with context.ledger.timed(StageName.ACTIVE_SET) as budget:
            if not (point := next(remaining, None)):
                return
            budget.charge(1)
        yield point
