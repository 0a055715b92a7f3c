"""The sums and maxima that a check takes from the candidate (x̂, ŷ)."""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.jit import inlined, kernel
from cluster_pdlp.kernels.sparse import span
from cluster_pdlp.kernels.vectors import Dual, Primal, bounds_of, clip
from cluster_pdlp.model.arrays import Vector

# Which bounds take a column's slope c − Aᵀy as a reduced cost. The rest of it is dual residual.
# With fewer of them the residual is larger, but a distant bound cannot spoil the dual objective.
FINITE_BOUNDS, NEAR_BOUNDS, ACTIVE_BOUNDS = range(3)


class Errors(NamedTuple):
    """In the user's units. The columns' residual is the dual one, and the rows' the primal one."""

    dual_objective: float = 0.0
    residual_squared: float = 0.0
    max_residual: float = 0.0
    max_relative_residual: float = 0.0
    complementarity: float = 0.0  # the sum of each multiplier times its distance from its bound


class AxisStatistics(NamedTuple):
    errors: Errors = Errors()
    active_errors: Errors = Errors()  # the columns', with ACTIVE_BOUNDS
    primal_objective: float = 0.0
    # In the scaled space.
    scaled_residual_squared: float = 0.0
    distance_squared: float = 0.0  # ‖ẑ − z⁰‖²
    excluded_residual_squared: float = 0.0  # the pull on the lines outside the working set


@inlined
def bound_term(multiplier: float, lower: float, upper: float) -> float:
    if multiplier == 0.0:
        return 0.0
    return multiplier * (lower if multiplier > 0.0 else upper)


@inlined
def _finite_magnitude(bound: float) -> float:
    return abs(bound) if abs(bound) < np.inf else 0.0


@inlined
def _with_line(
    errors: Errors, residual: float, size: float, multiplier: float, bound: float, at: float
) -> Errors:
    """`bound` is the one that the multiplier's sign belongs to, and `at` the line's value."""
    relative = errors.max_relative_residual
    bound = bound if multiplier else 0.0
    return Errors(
        errors.dual_objective + multiplier * bound,
        errors.residual_squared + residual * residual,
        max(errors.max_residual, residual),
        residual / size if residual > relative * size else relative,
        errors.complementarity + abs(multiplier * (at - bound)),
    )


@inlined
def _reduced_cost(bounds: int, slope: float, x: float, bound: float) -> float:
    if bounds == FINITE_BOUNDS:
        return slope if abs(bound) < np.inf else 0.0
    # A near bound is no further from x than zero is (PDLP's Appendix A).
    return slope if abs(x - bound) <= (abs(x) if bounds == NEAR_BOUNDS else 0.0) else 0.0


@kernel
def reduced_costs(
    start: int, stop: int, primal: Primal, products: Vector, bounds: int, out: Vector
) -> None:
    """Takes Aᵀŷ."""
    for j in span(start, stop):
        slope, (lower, upper) = primal.cost[j] - products[j], bounds_of(primal, j)
        bound = lower if slope > 0.0 else upper
        out[j] = _reduced_cost(bounds, slope, primal.candidate[j], bound)


@kernel
def column_statistics(
    start: int, stop: int, primal: Primal, products: Vector, bounds: int
) -> AxisStatistics:
    """Takes Aᵀŷ."""
    errors = active_errors = Errors(0.0, 0.0, 0.0, 0.0, 0.0)
    objective = scaled = distance = excluded = 0.0
    for j in span(start, stop):
        x, cost, factor = primal.candidate[j], primal.cost[j], primal.step_factor[j]
        slope, size, (lower, upper) = cost - products[j], 1.0 + abs(cost), bounds_of(primal, j)
        bound = lower if slope > 0.0 else upper
        taken = _reduced_cost(bounds, slope, x, bound)
        errors = _with_line(errors, abs(slope - taken), size, taken, bound, x)
        scaled += factor * (slope - taken) ** 2
        taken = _reduced_cost(ACTIVE_BOUNDS, slope, x, bound)
        active_errors = _with_line(active_errors, abs(slope - taken), size, taken, bound, x)
        excluded += primal.excluded[j] * factor * (slope - taken) ** 2
        objective += cost * x
        distance += (x - primal.anchor[j]) ** 2 / factor
    return AxisStatistics(errors, active_errors, objective, scaled, distance, excluded)


@kernel
def row_statistics(start: int, stop: int, dual: Dual, activities: Vector) -> AxisStatistics:
    """Takes Ax̂."""
    errors = Errors(0.0, 0.0, 0.0, 0.0, 0.0)
    scaled = distance = excluded = 0.0
    for i in span(start, stop):
        y, (lower, upper) = dual.candidate[i], bounds_of(dual, i)
        activity, factor = activities[i], dual.step_factor[i]
        residual = abs(activity - clip(activity, lower, upper))
        size = 1.0 + max(_finite_magnitude(lower), _finite_magnitude(upper))
        errors = _with_line(errors, residual, size, y, lower if y > 0.0 else upper, activity)
        scaled += factor * residual * residual
        excluded += dual.excluded[i] * factor * residual * residual
        distance += (y - dual.anchor[i]) ** 2 / factor
    return AxisStatistics(errors, errors, 0.0, scaled, distance, excluded)
