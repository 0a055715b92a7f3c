"""Giving longer steps to the lines whose residuals hold up the componentwise test.

A line's weight is multiplied by 1 + gain · its relative residual. `lines` has the local numbers of
the working set's lines, and `weights` an entry for each of them.
"""

from cluster_pdlp.jit import kernel, span
from cluster_pdlp.kernels.checks.statistics import FINITE_BOUNDS, reduced_cost
from cluster_pdlp.kernels.vectors import Dual, Primal, bounds_of, clip
from cluster_pdlp.model.arrays import Floats, Numbers, Vector


@kernel
def favour_columns(
    start: int,
    stop: int,
    lines: Numbers,
    primal: Primal,
    products: Vector,
    gain: float,
    weights: Floats,
) -> None:
    """Raise the columns' weights by their dual residuals, given `products` = Aᵀŷ."""
    for place in span(start, stop):
        j = lines[place]
        gradient, (lower, upper) = primal.cost[j] - products[j], bounds_of(primal, j)
        reduced = reduced_cost(FINITE_BOUNDS, gradient, 0.0, lower if gradient > 0.0 else upper)
        weights[place] *= 1.0 + gain * abs(gradient - reduced) / (primal.unit + abs(primal.cost[j]))


@kernel
def favour_rows(
    start: int,
    stop: int,
    lines: Numbers,
    dual: Dual,
    activities: Vector,
    gain: float,
    weights: Floats,
) -> None:
    """Raise the rows' weights by their violations, given `activities` = Ax̂."""
    for place in span(start, stop):
        i = lines[place]
        lower, upper = bounds_of(dual, i)
        nearest = clip(activities[i], lower, upper)
        weights[place] *= 1.0 + gain * abs(activities[i] - nearest) / (dual.unit + abs(nearest))
