"""The sums and maxima that a check takes from the candidate (x̂, ŷ)."""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.jit import inlined, kernel
from cluster_pdlp.kernels.halpern import Dual, Primal, clip
from cluster_pdlp.kernels.sparse import span
from cluster_pdlp.model.arrays import Vector


class AxisStatistics(NamedTuple):
    """Of the columns, where the residual is the dual one, or of the rows, with the primal one."""

    # In the user's units.
    primal_objective: float = 0.0
    dual_objective: float = 0.0
    residual_squared: float = 0.0
    max_residual: float = 0.0
    max_relative_residual: float = 0.0
    complementarity: float = 0.0  # the sum of each multiplier times its distance from its bound
    # In the scaled space.
    scaled_residual_squared: float = 0.0
    move_squared: float = 0.0  # ‖ẑ − z‖²
    distance_squared: float = 0.0  # ‖ẑ − z⁰‖²
    interaction: float = 0.0  # (ŷ − y)ᵀ A (x̂ − x)


@inlined
def bound_term(multiplier: float, lower: float, upper: float) -> float:
    if multiplier == 0.0:
        return 0.0
    return multiplier * (lower if multiplier > 0.0 else upper)


@inlined
def _finite_magnitude(bound: float) -> float:
    return abs(bound) if abs(bound) < np.inf else 0.0


@kernel
def column_statistics(
    start: int, stop: int, primal: Primal, products: Vector, near_bounds_only: bool
) -> AxisStatistics:
    """Takes Aᵀŷ in `products`, and leaves the reduced costs there.

    With `near_bounds_only`, a bound further from x than zero is takes no reduced cost, so that a
    huge one cannot spoil the dual objective (PDLP's Appendix A).
    """
    objective = dual_objective = squared = largest = relative = slack = 0.0
    scaled = move = distance = 0.0
    for j in span(start, stop):
        x, lower, upper = primal.candidate[j], primal.lower[j], primal.upper[j]
        slope = primal.cost[j] - products[j]
        room = x - lower if slope > 0.0 else upper - x
        reduced_cost = slope if (room <= abs(x) if near_bounds_only else room < np.inf) else 0.0
        products[j] = reduced_cost
        residual = abs(slope - reduced_cost)
        objective += primal.cost[j] * x
        dual_objective += bound_term(reduced_cost, lower, upper)
        squared += residual * residual
        largest = max(largest, residual)
        if residual > relative * (1.0 + abs(primal.cost[j])):
            relative = residual / (1.0 + abs(primal.cost[j]))
        slack += abs(bound_term(reduced_cost, x - lower, upper - x))
        scaled += residual * residual * primal.step_factor[j]
        metric = 1.0 / primal.step_factor[j]
        move += metric * (primal.reflected[j] - x) ** 2
        distance += metric * (x - primal.anchor[j]) ** 2
    return AxisStatistics(
        objective, dual_objective, squared, largest, relative, slack, scaled, move, distance, 0.0
    )


@kernel
def row_statistics(
    start: int, stop: int, dual: Dual, activities: Vector, reflected_activities: Vector
) -> AxisStatistics:
    """Takes Ax̂ and Ax̄, whose difference is A(x̂ − x)."""
    dual_objective = squared = largest = relative = slack = 0.0
    scaled = move = distance = interaction = 0.0
    for i in span(start, stop):
        y, lower, upper = dual.candidate[i], dual.lower[i], dual.upper[i]
        residual = abs(activities[i] - clip(activities[i], lower, upper))
        dual_objective += bound_term(y, lower, upper)
        squared += residual * residual
        largest = max(largest, residual)
        size = 1.0 + max(_finite_magnitude(lower), _finite_magnitude(upper))
        if residual > relative * size:
            relative = residual / size
        slack += abs(bound_term(y, activities[i] - lower, upper - activities[i]))
        scaled += residual * residual * dual.step_factor[i]
        metric = 1.0 / dual.step_factor[i]
        move += metric * dual.move[i] ** 2
        distance += metric * (y - dual.anchor[i]) ** 2
        interaction += dual.move[i] * (reflected_activities[i] - activities[i])
    return AxisStatistics(
        0.0, dual_objective, squared, largest, relative, slack, scaled, move, distance, interaction
    )
