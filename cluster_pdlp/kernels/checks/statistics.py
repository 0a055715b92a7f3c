"""The sums and maxima that a check takes from the candidate (x̂, ŷ)."""

from typing import NamedTuple

import numpy as np
from numba import uint64

from cluster_pdlp.jit import inlined, kernel, span
from cluster_pdlp.kernels.simd import larger, plus, stack_vector
from cluster_pdlp.kernels.vectors import Dual, Primal, bounds_of, clip, copy_bounds
from cluster_pdlp.model.arrays import Vector

# The rules for reduced costs. A column's gradient c − Aᵀy counts as its reduced cost if the bound
# that goes with its sign is finite, near x, or equal to x; otherwise it counts as dual residual.
# A stricter rule leaves a larger residual, but a distant bound cannot spoil the dual objective.
FINITE_BOUNDS, NEAR_BOUNDS, ACTIVE_BOUNDS = range(3)

_RUN = 512  # lines whose bounds are copied at a time


class Errors(NamedTuple):
    """The columns' or the rows' part of the optimality errors, in the user's units.

    The columns' residual is the dual one, and the rows' the primal one.
    """

    dual_objective: float = 0.0
    residual_squared: float = 0.0
    max_residual: float = 0.0
    max_relative_residual: float = 0.0  # to the unit + |the violated bound, or the cost|
    complementarity: float = 0.0  # the sum of each multiplier times its distance from its bound
    weighted_residual: float = 0.0  # by |x| or |y|: how far the residuals may move the objective
    scaled_residual_squared: float = 0.0  # the only field that is in the scaled space


class AxisStatistics(NamedTuple):
    """All that a check measures on the columns, or on the rows."""

    errors: Errors = Errors()
    active_errors: Errors = Errors()  # under the rule ACTIVE_BOUNDS; for rows, equal to `errors`
    primal_objective: float = 0.0
    # The remaining fields are measured in the scaled space.
    size_squared: float = 0.0  # ‖ẑ‖²
    distance_squared: float = 0.0  # ‖ẑ − z°‖²
    excluded_residual_squared: float = 0.0  # of the lines outside the working set


@inlined
def bound_term(multiplier: float, lower: float, upper: float) -> float:
    """A multiplier's term of the dual objective: itself times the bound that goes with its sign."""
    if multiplier == 0.0:
        return 0.0
    return multiplier * (lower if multiplier > 0.0 else upper)


@inlined
def _with_line(
    errors: Errors,
    residual: float,
    size: float,
    weight: float,
    multiplier: float,
    bound: float,
    value: float,
    factor: float,
) -> Errors:
    """Return `errors` with one line added, whose relative residual is residual / size.

    `weight` is the line's x or y, `bound` is the one that goes with the multiplier's sign, and
    `value` is x or the row's activity. `factor` is the square of the line's scale.
    """
    bound = bound if multiplier else 0.0
    return Errors(
        plus(errors.dual_objective, multiplier * bound),
        plus(errors.residual_squared, residual * residual),
        larger(errors.max_residual, residual),
        larger(errors.max_relative_residual, residual / size),
        plus(errors.complementarity, abs(multiplier * (value - bound))),
        plus(errors.weighted_residual, abs(weight) * residual),
        plus(errors.scaled_residual_squared, factor * residual * residual),
    )


@inlined
def reduced_cost(rule: int, gradient: float, x: float, bound: float) -> float:
    """Return `gradient` if `rule` lets it count as a reduced cost at `bound`, or else zero."""
    # A near bound is no further from x than zero is (PDLP's Appendix A).
    near = abs(x - bound) <= (abs(x) if rule == NEAR_BOUNDS else 0.0)
    return gradient if near | ((rule == FINITE_BOUNDS) & (abs(bound) < np.inf)) else 0.0


@kernel
def reduced_costs(
    start: int, stop: int, primal: Primal, products: Vector, rule: int, out: Vector
) -> None:
    """Set `out` to the candidate's reduced costs under `rule`, given `products` = Aᵀŷ."""
    for j in span(start, stop):
        gradient, (lower, upper) = primal.cost[j] - products[j], bounds_of(primal, j)
        bound = lower if gradient > 0.0 else upper
        out[j] = reduced_cost(rule, gradient, primal.candidate[j], bound)


@kernel
def column_statistics(
    start: int, stop: int, primal: Primal, products: Vector, rule: int
) -> AxisStatistics:
    """Measure the candidate's dual residual and the other column sums, given `products` = Aᵀŷ."""
    errors = active = Errors(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    objective = norm = distance = excluded = 0.0
    lowers, uppers = stack_vector(products, _RUN), stack_vector(products, _RUN)
    for first in range(start, stop, _RUN):
        end = min(first + _RUN, stop)
        copy_bounds(primal, first, end, lowers, uppers)
        for k in span(0, end - first):
            j, lower, upper = uint64(first) + k, lowers[k], uppers[k]
            x, cost, factor = primal.candidate[j], primal.cost[j], primal.step_factor[j]
            gradient, size, inverse = (
                cost - products[j],
                primal.unit + abs(primal.cost_size[j]),
                1.0 / factor,
            )
            bound = lower if gradient > 0.0 else upper
            reduced = reduced_cost(rule, gradient, x, bound)
            errors = _with_line(errors, abs(gradient - reduced), size, x, reduced, bound, x, factor)
            reduced = reduced_cost(ACTIVE_BOUNDS, gradient, x, bound)
            active = _with_line(active, abs(gradient - reduced), size, x, reduced, bound, x, factor)
            excluded = plus(excluded, primal.excluded[j] * factor * (gradient - reduced) ** 2)
            objective = plus(objective, cost * x)
            norm = plus(norm, x * x * inverse)
            distance = plus(distance, (x - primal.origin[j]) ** 2 * inverse)
    return AxisStatistics(errors, active, objective, norm, distance, excluded)


@kernel
def row_statistics(start: int, stop: int, dual: Dual, activities: Vector) -> AxisStatistics:
    """Measure the candidate's primal residual and the other row sums, given `activities` = Ax̂."""
    errors = Errors(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    norm = distance = excluded = 0.0
    lowers, uppers = stack_vector(activities, _RUN), stack_vector(activities, _RUN)
    for first in range(start, stop, _RUN):
        end = min(first + _RUN, stop)
        copy_bounds(dual, first, end, lowers, uppers)
        for k in span(0, end - first):
            i, lower, upper = uint64(first) + k, lowers[k], uppers[k]
            y, activity, factor = dual.candidate[i], activities[i], dual.step_factor[i]
            nearest, bound = clip(activity, lower, upper), lower if y > 0.0 else upper
            residual, inverse = abs(activity - nearest), 1.0 / factor
            size = dual.unit + abs(nearest)
            errors = _with_line(errors, residual, size, y, y, bound, activity, factor)
            excluded = plus(excluded, dual.excluded[i] * factor * residual * residual)
            norm = plus(norm, y * y * inverse)
            distance = plus(distance, (y - dual.origin[i]) ** 2 * inverse)
    return AxisStatistics(errors, errors, 0.0, norm, distance, excluded)
