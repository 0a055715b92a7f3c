"""The last stage of a small problem's solve, which makes its optimal point exact to rounding."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cluster_pdlp.direct.point import Point, objective_at, sure_gain, unmet_data
from cluster_pdlp.model.packages import missing
from cluster_pdlp.model.result import Basis
from cluster_pdlp.solver.budget import StageName
from cluster_pdlp.solver.outcome import Outcome
from cluster_pdlp.stages.context import SolveContext
from cluster_pdlp.stages.direct_answers import TOO_PARALLEL, active_set_points, simplex_answers

_PIVOTS_PER_LINE = 5
_EXACT = 1e-12  # a tolerance that only rounding keeps a vertex from
_FLAWLESS = 0, 1.0
_DISPROOF = 10.0  # a gain of this many times the gap's tolerance shows that a point is not optimal


class _Candidate(NamedTuple):
    flaws: tuple[int, float]  # the data that it leaves unmet, and its error, which is at least 1
    point: Point
    basis: Basis | None = None


def finish_exactly(context: SolveContext, optimal: Outcome) -> Outcome:
    """Replace a small problem's `optimal` point by a more exact one, if the shards accept that."""
    applies = context.whole.is_small and context.finishes_automatically
    if not applies or context.ledger.out_of_time():
        return optimal
    with np.errstate(all="ignore"):
        start = _candidate(context, context.run.point())
        quadratic = context.header.is_quadratic
        others = _face_optima(context, start) if quadratic else _until_flawless(_vertices(context))
        found = [*others, start]
        ranked = sorted(found, key=lambda each: each.flaws)
        rivals = [each.point for each in found]
        rivals += [] if quadratic else _pivoted(context, ranked[0])
        better = [each.point for each in ranked if each.flaws < start.flaws]
        checked = ((point, outcome) for point in better if (outcome := context.check(point)))
        kept, accepted = next(checked, (start.point, None))
        if deeper := _far_better(context, kept, rivals):
            return context.check(deeper) or context.give_up_at(deeper, TOO_PARALLEL)
    return accepted or optimal


def _candidate(context: SolveContext, point: Point, basis: Basis | None = None) -> _Candidate:
    problem = context.whole.problem
    exact = replace(context.options, tol=_EXACT, gap_tol=_EXACT, norm="componentwise")
    flaws = unmet_data(problem, point), max(1.0, context.whole.error(exact, point))
    return _Candidate(flaws, point, basis)


def _until_flawless(candidates: Iterator[_Candidate]) -> Iterator[_Candidate]:
    for candidate in candidates:
        yield candidate
        if candidate.flaws == _FLAWLESS:
            return


def _vertices(context: SolveContext) -> Iterator[_Candidate]:
    from cluster_pdlp.direct.descent import refined  # SciPy's factors are slow to import

    problem = context.whole.problem
    for found in simplex_answers(context, problem, _EXACT, _PIVOTS_PER_LINE * sum(problem.A.shape)):
        if found.point and found.basis:
            yield _candidate(context, found.point, found.basis)
            yield _candidate(context, refined(problem, found.point, found.basis), found.basis)


def _face_optima(context: SolveContext, start: _Candidate) -> Iterator[_Candidate]:
    return (_candidate(context, point) for point in active_set_points(context, start.point))


def _pivoted(context: SolveContext, best: _Candidate) -> list[Point]:
    """The point, if any, to which careful pivots lead from an LP's `best` one."""
    from cluster_pdlp.direct.descent import descend  # SciPy's factors are slow to import

    problem, gain = context.whole.problem, _tolerated_gap(context, best.point)
    # Without HiGHS the result says that the simplex method was skipped, and its stages must agree.
    stage = StageName.ACTIVE_SET if missing("highspy") else StageName.SIMPLEX
    with context.ledger.timed(stage) as budget:
        deeper = descend(problem, best.point.x, best.basis, gain, budget.out_of_time)
    return [deeper] if deeper else []


def _far_better(context: SolveContext, best: Point, rivals: list[Point]) -> Point | None:
    """The one of the `rivals` that gains the most on `best`, if it shows that to be no optimum."""
    gains = [sure_gain(context.whole.problem, best, rival) for rival in rivals]
    if max(gains, default=0.0) <= _DISPROOF * _tolerated_gap(context, best):
        return None
    return rivals[int(np.argmax(gains))]


def _tolerated_gap(context: SolveContext, point: Point) -> float:
    """The error that the objective may have at `point`, which its constant never enlarges."""
    problem = context.whole.problem
    objective = objective_at(problem, point)
    size = context.loaded.units().objective + min(abs(objective), abs(objective - problem.offset))
    return context.options.tolerances["gap_tol"] * size
