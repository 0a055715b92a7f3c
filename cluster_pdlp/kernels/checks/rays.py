"""Turning a vector into a ray, and measuring how nearly that ray proves infeasibility.

If `multipliers` is true, the ray is a vector y over the rows, which may prove the primal
infeasible. Otherwise it is a direction x over the columns, which may prove the dual infeasible.
"""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.jit import inlined, kernel, span
from cluster_pdlp.kernels.checks.statistics import bound_term
from cluster_pdlp.kernels.vectors import bounds_of
from cluster_pdlp.model.arrays import Vector

# A product counts as zero if it is below this part of its own terms.
CANCELLED = 1e-11
# Such a product times a bound beyond this would drown the objective, so it counts as a violation.
_FAR_BOUND = 1e6


class RayAxis(NamedTuple):
    """The bounds and the squared scales of the rows or of the columns."""

    lower: Vector
    upper: Vector
    step_factor: Vector


class RaySize(NamedTuple):
    """The largest magnitude among a ray's entries, in the scaled space."""

    max_scaled_entry: float = 0.0


class RayStatistics(NamedTuple):
    """The objective and the violations of a ray whose largest scaled entry is 1.

    The violations are those of −Aᵀy for a ray y, and of Ax for a ray x.
    """

    objective: float = 0.0  # a certificate's is positive
    max_violation: float = 0.0
    max_scaled_violation: float = 0.0
    violation_at_point: float = 0.0  # Σ violation · |candidate|: the objective they could explain
    # Σ |entry| · (1 + |its bound or cost|). Times `tol`, it is the objective that a point may
    # account for while it meets every line within the tolerance.
    tolerated_objective: float = 0.0
    # These take every term by its magnitude, so that nothing cancels. They mean something only if
    # `across_terms` was given the products with |A|.
    objective_magnitude: float = 0.0
    max_relative_violation: float = 0.0  # to the magnitude of its own product


@inlined
def _in_cone(multipliers: bool, value: float, lower: float, upper: float) -> float:
    """Return `value` if a ray's entry may have its sign under these bounds, or else zero.

    A multiplier needs the bound of its sign to be finite. A direction must not lead to a bound.
    """
    bound = lower if (value > 0.0) == multipliers else upper
    return value if np.isfinite(bound) == multipliers else 0.0


@kernel
def project(start: int, stop: int, multipliers: bool, axis: RayAxis, ray: Vector) -> RaySize:
    """Zero the entries of `ray` whose sign the bounds forbid, and return its scaled size."""
    largest = 0.0
    for line in span(start, stop):
        lower, upper = bounds_of(axis, line)
        ray[line] = _in_cone(multipliers, ray[line], lower, upper)
        largest = max(largest, abs(ray[line]) / np.sqrt(axis.step_factor[line]))
    return RaySize(largest)


@kernel
def normalize(
    start: int, stop: int, axis: RayAxis, largest: float, noise: float, ray: Vector
) -> None:
    """Divide `ray` in place by `largest`, and zero the entries of a scaled size below `noise`."""
    for line in span(start, stop):
        value = ray[line] / largest
        ray[line] = 0.0 if abs(value) < noise * np.sqrt(axis.step_factor[line]) else value


@kernel
def own_terms(
    start: int, stop: int, multipliers: bool, axis: RayAxis, cost: Vector, ray: Vector
) -> RayStatistics:
    """Sum the objective's terms in the ray's entries: Σ y · bound for a ray y, −cᵀx for a ray x."""
    objective = magnitude = length = 0.0
    for line in span(start, stop):
        lower, upper = bounds_of(axis, line)
        term = bound_term(ray[line], lower, upper) if multipliers else -cost[line] * ray[line]
        objective, magnitude = objective + term, magnitude + abs(term)
        length += abs(ray[line])
    return RayStatistics(objective, 0.0, 0.0, 0.0, length + magnitude, magnitude, 0.0)


@kernel
def across_terms(
    start: int,
    stop: int,
    multipliers: bool,
    axis: RayAxis,
    point: Vector,
    products: Vector,
    sizes: Vector,
) -> RayStatistics:
    """Measure a ray's violations on the other axis, and the reduced costs' part of its objective.

    `products` is Aᵀy for a ray y, or Ax for a ray x. `sizes` is |A|ᵀ|y| or |A||x|, or any vector if
    the magnitudes are not wanted. `axis` and the candidate `point` belong to the other axis.
    """
    objective = largest = largest_scaled = at_point = magnitude = relative = 0.0
    for line in span(start, stop):
        lower, upper = bounds_of(axis, line)
        value = -products[line] if multipliers else products[line]
        allowed = _in_cone(multipliers, value, lower, upper)
        bound = lower if allowed > 0.0 else upper
        if multipliers and abs(bound) > _FAR_BOUND and abs(value) <= CANCELLED * sizes[line]:
            allowed = 0.0
        if multipliers and allowed != 0.0:
            objective += allowed * bound
            magnitude += abs(bound) * sizes[line]
        violation = abs(value - allowed)
        largest = max(largest, violation)
        largest_scaled = max(largest_scaled, violation * np.sqrt(axis.step_factor[line]))
        at_point += violation * abs(point[line])
        if violation > relative * abs(sizes[line]):
            relative = violation / abs(sizes[line])
    return RayStatistics(objective, largest, largest_scaled, at_point, 0.0, magnitude, relative)
