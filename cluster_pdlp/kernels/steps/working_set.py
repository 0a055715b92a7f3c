"""Which lines can be excluded from the working set, judged at the candidate.

`max_change` bounds how far a line's product, its entry of Aᵀy or Ax, can change if no entry of y or
x goes further than its likely move. It is |A|ᵀ or |A| times the result of `likely_moves`.
"""

import numpy as np

from cluster_pdlp.jit import kernel, span
from cluster_pdlp.kernels.vectors import Dual, Primal, bounds_of
from cluster_pdlp.model.arrays import Mask, Vector


@kernel
def kept_scales(start: int, stop: int, step_factor: Vector, excluded: Mask, out: Vector) -> None:
    """Set `out` to each line's scale, or to zero for an excluded line."""
    for line in span(start, stop):
        out[line] = np.sqrt(step_factor[line]) * (not excluded[line])


@kernel
def likely_moves(
    start: int,
    stop: int,
    candidate: Vector,
    origin: Vector,
    step_factor: Vector,
    floor: float,
    margin: float,
    out: Vector,
) -> None:
    """Estimate how far each entry may yet move: out = margin · (|ẑ − z°| + floor · scale).

    `floor` is in the scaled space, and allows for a move of a line that has been at rest.
    """
    for line in span(start, stop):
        distance = abs(candidate[line] - origin[line])
        out[line] = margin * (distance + floor * np.sqrt(step_factor[line]))


@kernel
def held_columns(
    start: int, stop: int, primal: Primal, products: Vector, max_change: Vector, out: Mask
) -> None:
    """Mark in `out` the columns that can be excluded, given `products` = Aᵀŷ.

    Those are the fixed ones, the ones that a reduced cost above `max_change` holds at a bound, and
    the ones whose reduced cost stays zero.
    """
    for j in span(start, stop):
        gradient, (lower, upper) = primal.cost[j] - products[j], bounds_of(primal, j)
        at_bound = primal.candidate[j] == (lower if gradient > 0.0 else upper)
        indifferent = (gradient == 0.0) & (max_change[j] == 0.0)
        out[j] = (at_bound & (abs(gradient) > max_change[j])) | indifferent | (lower == upper)


@kernel
def slack_rows(
    start: int, stop: int, dual: Dual, activities: Vector, max_change: Vector, out: Mask
) -> None:
    """Mark in `out` the rows that can be excluded, given `activities` = Ax̂.

    Those have a zero multiplier, and more slack than `max_change` to both bounds.
    """
    for i in span(start, stop):
        lower, upper = bounds_of(dual, i)
        slack = min(activities[i] - lower, upper - activities[i])
        out[i] = (dual.candidate[i] == 0.0) & (slack > max_change[i])
