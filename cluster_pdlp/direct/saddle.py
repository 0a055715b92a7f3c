"""Whether a stationary point is a saddle, for a Q that is semidefinite only to some digits."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg
import scipy.sparse

from cluster_pdlp.direct.active_set import guess_active
from cluster_pdlp.direct.barrier_form import BarrierForm
from cluster_pdlp.direct.hessian import without_factor
from cluster_pdlp.direct.point import Point, with_factor_values
from cluster_pdlp.kernels.checks.audit import ROUNDING
from cluster_pdlp.model.arrays import Indices, Vector
from cluster_pdlp.model.problem import Problem

_MOST_COLUMNS = 1500  # of a dense search, which then takes about a second
_MOST_FACES = 4
_ZERO = 1e-13  # an eigenvalue or a direction's entry, as a part of the largest
_LEAST_CURVATURE = 1e-9  # of a direction's terms, as a Q computed in double precision may have


def falls_from(problem: Problem, point: Point, share: float) -> bool:
    """Whether the objective falls by this `share` of its terms along some feasible line.

    The lines are those of negative curvature within the point's face, and within the equalities.
    """
    form = BarrierForm(without_factor(_without_last_digits(problem)))
    v, y = form.scaled(with_factor_values(problem, point))
    terms = abs(v) @ (abs(form.c) + abs(form.Q) @ abs(v))
    suspects = _least_dominant_first(form.Q)
    held = np.isin(suspects, form.at[guess_active(form, v, y)])
    return any(
        fall > share * terms
        for columns in (suspects[~held], suspects)
        for fall in _falls(form, v, columns[:_MOST_COLUMNS])
    )


def _least_dominant_first(Q: scipy.sparse.csr_array) -> Indices:
    """The columns by how far the rest of their row outweighs the diagonal, as concavity needs."""
    sums = abs(Q).sum(axis=1)
    return np.argsort(np.where(sums > 0, Q.diagonal() / sums, np.inf), kind="stable")


def _falls(form: BarrierForm, v: Vector, columns: Indices) -> Iterator[float]:
    """The fall along each concave line, and then within the bounds that block the most concave."""
    for _ in range(_MOST_FACES):
        lines = [sign * each for each in _concave_directions(form, columns) for sign in (1, -1)]
        if not lines:
            return
        yield from (_fall(form, v, line) for line in lines)
        steps = [_steps_to_bounds(form, v, line) for line in lines[:2]]
        blocking = min((form.at[each <= each.min(initial=np.inf)] for each in steps), key=len)
        columns = np.setdiff1d(columns, blocking)


def _without_last_digits(p: Problem) -> Problem:
    """Drop the unbounded columns' rows of Q that are only rounding, as any would count there."""
    assert p.Q is not None
    sizes = abs(p.Q).max(axis=1).toarray()
    dropped = (sizes < ROUNDING * sizes.max()) & np.isinf(p.col_upper - p.col_lower)
    kept = scipy.sparse.diags_array(1.0 - dropped)
    return Problem(**vars(p) | {"Q": kept @ p.Q @ kept})


def _concave_directions(form: BarrierForm, columns: Indices) -> list[Vector]:
    """The eigenvectors of negative curvature that move only these `columns` and keep Av = b.

    The most concave comes first.
    """
    A, Q = form.A[:, columns], form.Q[columns][:, columns].toarray()
    squares, vectors = scipy.linalg.eigh((A.T @ A).toarray())
    flat = vectors[:, squares <= _ZERO * squares.max(initial=0.0)]
    curvatures, vectors = scipy.linalg.eigh(flat.T @ Q @ flat)
    moves = flat @ vectors[:, curvatures < 0]
    moves *= abs(moves) > _ZERO
    concave = curvatures[curvatures < 0] < -_LEAST_CURVATURE * (
        abs(Q) @ abs(moves) * abs(moves)
    ).sum(0)
    directions = np.zeros((concave.sum(), len(form.c)))
    directions[:, columns] = moves[:, concave].T
    return list(directions)


def _steps_to_bounds(form: BarrierForm, v: Vector, direction: Vector) -> Vector:
    rates = -form.sign * direction[form.at]
    return np.where(rates > 0, form.distances(v).clip(0.0) / rates, np.inf)


def _fall(form: BarrierForm, v: Vector, direction: Vector) -> float:
    """How much lower the objective is where the line from v meets its first bound."""
    step = _steps_to_bounds(form, v, direction).min(initial=np.inf)
    slope, curvature = (form.c + form.Q @ v) @ direction, direction @ (form.Q @ direction)
    return float(-step * (slope + step * curvature / 2))
