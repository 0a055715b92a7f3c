"""Which lines can be left out of the working set, judged at the candidate.

`reach` is how far a line's product would change if all its entries made their likely moves
against it.
"""

import numpy as np

from cluster_pdlp.jit import kernel
from cluster_pdlp.kernels.sparse import span
from cluster_pdlp.kernels.vectors import Dual, Primal, bounds_of
from cluster_pdlp.model.arrays import Mask, Vector


@kernel
def likely_moves(
    start: int,
    stop: int,
    candidate: Vector,
    anchor: Vector,
    step_factor: Vector,
    floor: float,
    margin: float,
    out: Vector,
) -> None:
    """`margin` times the way from the anchor. Even a line at rest may move by a scaled `floor`."""
    for line in span(start, stop):
        way = abs(candidate[line] - anchor[line])
        out[line] = margin * (way + floor * np.sqrt(step_factor[line]))


@kernel
def held_columns(
    start: int, stop: int, primal: Primal, products: Vector, reach: Vector, out: Mask
) -> None:
    """Those that a reduced cost beyond reach holds at a bound, and the fixed ones. Takes Aᵀŷ."""
    for j in span(start, stop):
        slope, (lower, upper) = primal.cost[j] - products[j], bounds_of(primal, j)
        at_bound = primal.candidate[j] == (lower if slope > 0.0 else upper)
        out[j] = (at_bound & (abs(slope) > reach[j])) | (lower == upper)


@kernel
def slack_rows(
    start: int, stop: int, dual: Dual, activities: Vector, reach: Vector, out: Mask
) -> None:
    """Those without a multiplier whose bounds are both beyond reach."""
    for i in span(start, stop):
        lower, upper = bounds_of(dual, i)
        slack = min(activities[i] - lower, upper - activities[i])
        out[i] = (dual.candidate[i] == 0.0) & (slack > reach[i])
