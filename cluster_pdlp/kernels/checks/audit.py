"""The closer look at each line that a candidate gets before it is called optimal.

It needs the size of each line's own sum, and so two more products than an ordinary check.
"""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.jit import inlined, kernel, span
from cluster_pdlp.kernels.checks.statistics import reduced_cost
from cluster_pdlp.kernels.vectors import Dual, Primal, bounds_of, clip
from cluster_pdlp.model.arrays import Vector

# Of a sum's terms. The stated test allows 1e-14, which leaves room for a checker's own rounding.
ROUNDING = 2e-15


class Residuals(NamedTuple):
    """The rows' or the columns' residuals, each less the rounding of its own sum.

    A line's datum is the bound that a row violates, or a column's cost.
    """

    squared: float = 0.0
    max_relative: float = 0.0  # to the unit + |datum|
    max_scaled: float = 0.0
    max_unmet: float = 0.0  # scaled, among the lines whose residual is large for their own sum
    max_unmet_datum: float = 0.0  # among those of them whose datum is not zero
    weighted: float = 0.0  # by |x| or |y|: how far the residuals may move the objective


class Sizes(NamedTuple):
    """The magnitudes of the finite bounds, or of the costs, in the scaled space."""

    max_size: float = 0.0
    max_in_use: float = 0.0  # among those that the point presses on or pays
    max_inverse: float = 0.0  # one over the smallest that is not zero


class AxisAudit(NamedTuple):
    """All that an audit measures on the columns, or on the rows."""

    residuals: Residuals = Residuals()
    bounds: Sizes = Sizes()
    costs: Sizes = Sizes()


@inlined
def _with_residual(
    sums: Residuals,
    residual: float,
    datum: float,
    unit: float,
    terms: float,
    scale: float,
    tolerance: float,
    value: float,
) -> Residuals:
    """Return `sums` with one line added, whose own sum has terms of total magnitude `terms`.

    `value` is the line's x or y.
    """
    residual = max(0.0, residual - ROUNDING * terms)
    unmet = residual * scale * (residual > tolerance * terms)
    return Residuals(
        sums.squared + residual * residual,
        max(sums.max_relative, residual / (unit + abs(datum))),
        max(sums.max_scaled, residual * scale),
        max(sums.max_unmet, unmet),
        max(sums.max_unmet_datum, unmet * (datum != 0.0)),
        sums.weighted + abs(value) * residual,
    )


@inlined
def _with_size(sizes: Sizes, value: float, in_use: bool) -> Sizes:
    size = abs(value)
    if not 0.0 < size < np.inf:
        return sizes
    return Sizes(
        max(sizes.max_size, size),
        max(sizes.max_in_use, size * in_use),
        max(sizes.max_inverse, 1.0 / size),
    )


@kernel
def audit_columns(
    start: int,
    stop: int,
    primal: Primal,
    products: Vector,
    magnitudes: Vector,
    rule: int,
    tolerance: float,
) -> AxisAudit:
    """Audit the candidate's dual residual, given `products` = Aᵀŷ and `magnitudes` = |A|ᵀ|ŷ|.

    A residual above `tolerance` times its line's terms counts as unmet.
    """
    sums = Residuals(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    bounds = costs = Sizes(0.0, 0.0, 0.0)
    for j in span(start, stop):
        x, cost, scale = primal.candidate[j], primal.cost[j], np.sqrt(primal.step_factor[j])
        gradient, (lower, upper) = cost - products[j], bounds_of(primal, j)
        residual = abs(gradient - reduced_cost(rule, gradient, x, lower if gradient > 0 else upper))
        datum, terms = primal.cost_size[j], abs(cost) + magnitudes[j]
        sums = _with_residual(sums, residual, datum, primal.unit, terms, scale, tolerance, x)
        bounds = _with_size(bounds, lower / scale, x == lower)
        bounds = _with_size(bounds, upper / scale, x == upper)
        costs = _with_size(costs, cost * scale, x != 0.0 or residual > 0.0)
    return AxisAudit(sums, bounds, costs)


@kernel
def audit_rows(
    start: int,
    stop: int,
    dual: Dual,
    activities: Vector,
    magnitudes: Vector,
    tolerance: float,
    noise: float,
) -> AxisAudit:
    """Audit the candidate's primal residual, given `activities` = Ax̂ and `magnitudes` = |A||x̂|.

    A residual above `tolerance` times its line's terms counts as unmet. The scaled tests ignore
    one that is below the `noise`, both as it is and scaled.
    """
    sums = Residuals(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    bounds = costs = Sizes(0.0, 0.0, 0.0)
    for i in span(start, stop):
        y, activity, scale = dual.candidate[i], activities[i], np.sqrt(dual.step_factor[i])
        lower, upper = bounds_of(dual, i)
        bound = clip(activity, lower, upper)
        violation = abs(activity - bound)
        weight = scale * (violation * max(1.0, scale) > noise)
        terms = magnitudes[i]
        sums = _with_residual(sums, violation, bound, dual.unit, terms, weight, tolerance, y)
        bounds = _with_size(bounds, lower * scale, y > 0.0 or activity < lower)
        bounds = _with_size(bounds, upper * scale, y < 0.0 or activity > upper)
    return AxisAudit(sums, bounds, costs)
