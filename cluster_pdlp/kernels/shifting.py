"""Between the user's problem and the one in the scaled offsets from the anchor, δ = D⁻¹(z − z⁰).

Moving the origin changes the costs and the bounds, which are found in double precision at each
restart. The steps' rounding errors are then relative to the distance covered in one epoch, and
shrink with it, as in iterative refinement. So single precision is enough for any tolerance. A line
that stays at its anchor has an offset of zero, and needs no place in the matrix.

`lines` has the local number of each line of the working set.
"""

import numpy as np

from cluster_pdlp.jit import kernel
from cluster_pdlp.kernels.halpern import Shifted
from cluster_pdlp.kernels.sparse import span
from cluster_pdlp.kernels.vectors import Dual, Primal, bounds_of, clip
from cluster_pdlp.model.arrays import Floats, Numbers, Vector


@kernel
def shift_columns(
    start: int, stop: int, lines: Numbers, primal: Primal, products: Vector, out: Shifted
) -> None:
    """Takes Aᵀy⁰."""
    for place in span(start, stop):
        j = lines[place]
        scale, anchor = np.sqrt(primal.step_factor[j]), primal.anchor[j]
        inverse, (lower, upper) = 1.0 / scale, bounds_of(primal, j)
        out.lower[place] = inverse * (lower - anchor)
        out.upper[place] = inverse * (upper - anchor)
        out.pull[place] = scale * (primal.cost[j] - products[j])


@kernel
def shift_rows(
    start: int, stop: int, lines: Numbers, dual: Dual, activities: Vector, out: Shifted
) -> None:
    """Takes Ax⁰."""
    for place in span(start, stop):
        i = lines[place]
        scale, (lower, upper) = np.sqrt(dual.step_factor[i]), bounds_of(dual, i)
        out.lower[place] = scale * (lower - activities[i])
        out.upper[place] = scale * (upper - activities[i])
        out.pull[place] = -dual.anchor[i] / scale


@kernel
def unshift_columns(
    start: int, stop: int, lines: Numbers, candidates: Floats, own: Shifted, primal: Primal
) -> None:
    """Set x̂. An offset at its rounded bound means that bound exactly."""
    for place in span(start, stop):
        j, offset = lines[place], candidates[place]
        x = primal.anchor[j] + np.sqrt(primal.step_factor[j]) * offset
        x = np.inf if offset == own.upper[place] else x
        x = -np.inf if offset == own.lower[place] else x
        lower, upper = bounds_of(primal, j)
        primal.candidate[j] = clip(x, lower, upper)


@kernel
def unshift_rows(
    start: int, stop: int, lines: Numbers, candidates: Floats, own: Shifted, dual: Dual
) -> None:
    """Set ŷ, with exact zeros and signs."""
    for place in span(start, stop):
        i, offset, zero = lines[place], candidates[place], own.pull[place]
        y = dual.anchor[i] + np.sqrt(dual.step_factor[i]) * offset
        least, most = (-np.inf if offset < zero else 0.0), (np.inf if offset > zero else 0.0)
        dual.candidate[i] = clip(y, least, most)


@kernel
def spread(
    start: int, stop: int, lines: Numbers, packed: Floats, step_factor: Vector, out: Vector
) -> None:
    """out = D · packed, at these lines."""
    for place in span(start, stop):
        out[lines[place]] = np.sqrt(step_factor[lines[place]]) * packed[place]


@kernel
def collect(
    start: int, stop: int, lines: Numbers, whole: Vector, step_factor: Vector, out: Floats
) -> None:
    """out = D · whole, from these lines."""
    for place in span(start, stop):
        out[place] = np.sqrt(step_factor[lines[place]]) * whole[lines[place]]


@kernel
def park(start: int, stop: int, lines: Numbers, packed: Floats, out: Vector) -> None:
    """As `spread`, without D."""
    for place in span(start, stop):
        out[lines[place]] = packed[place]


@kernel
def unpark(start: int, stop: int, lines: Numbers, whole: Vector, out: Floats) -> None:
    """As `collect`, without D."""
    for place in span(start, stop):
        out[place] = whole[lines[place]]
