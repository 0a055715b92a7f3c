"""Converting between the user's problem and the shifted one on which Halpern's steps work.

The shifted problem's variables are the scaled offsets δ = D⁻¹(z − z°). Here z° is the iterates'
origin, and the diagonal matrix D has each line's scale, √step_factor.

Moving the origin changes the costs and the bounds, which are found in double precision. The steps'
rounding errors are then relative to the distance from the origin, and shrink with it, as in
iterative refinement. So single precision is enough for any tolerance. A line that stays at the
origin has an offset of zero, and needs no place in the matrix.

A packed vector has an entry for each line of the working set, and `lines` has their local numbers
in the whole block.
"""

import numpy as np

from cluster_pdlp.jit import kernel, span
from cluster_pdlp.kernels.steps.halpern import Shifted
from cluster_pdlp.kernels.vectors import Dual, Primal, bounds_of, clip
from cluster_pdlp.model.arrays import Floats, Numbers, Vector


@kernel
def shift_columns(
    start: int, stop: int, lines: Numbers, primal: Primal, products: Vector, out: Shifted
) -> None:
    """Set the columns' shifted bounds and costs in `out`, given `products` = Aᵀy°."""
    for place in span(start, stop):
        j = lines[place]
        scale, origin = np.sqrt(primal.step_factor[j]), primal.origin[j]
        inverse, (lower, upper) = 1.0 / scale, bounds_of(primal, j)
        out.lower[place] = inverse * (lower - origin)
        out.upper[place] = inverse * (upper - origin)
        out.cost_or_kink[place] = scale * (primal.cost[j] - products[j])


@kernel
def shift_rows(
    start: int, stop: int, lines: Numbers, dual: Dual, activities: Vector, out: Shifted
) -> None:
    """Set the rows' shifted bounds and kinks in `out`, given `activities` = Ax°."""
    for place in span(start, stop):
        i = lines[place]
        scale, (lower, upper) = np.sqrt(dual.step_factor[i]), bounds_of(dual, i)
        out.lower[place] = scale * (lower - activities[i])
        out.upper[place] = scale * (upper - activities[i])
        out.cost_or_kink[place] = -dual.origin[i] / scale


@kernel
def unshift_columns(
    start: int, stop: int, lines: Numbers, candidates: Floats, shifted: Shifted, primal: Primal
) -> None:
    """Set the candidate x̂ = x° + D δ in the user's units, from the offsets δ in `candidates`.

    An offset at its rounded bound gives the user's bound exactly.
    """
    for place in span(start, stop):
        j, offset = lines[place], candidates[place]
        x = primal.origin[j] + np.sqrt(primal.step_factor[j]) * offset
        x = np.inf if offset == shifted.upper[place] else x
        x = -np.inf if offset == shifted.lower[place] else x
        lower, upper = bounds_of(primal, j)
        primal.candidate[j] = clip(x, lower, upper)


@kernel
def unshift_rows(
    start: int, stop: int, lines: Numbers, candidates: Floats, shifted: Shifted, dual: Dual
) -> None:
    """Set the candidate ŷ = y° + D δ in the user's units, from the offsets δ in `candidates`.

    An offset at its kink gives exactly zero, and rounding cannot give any other the wrong sign.
    """
    for place in span(start, stop):
        i, offset, kink = lines[place], candidates[place], shifted.cost_or_kink[place]
        y = dual.origin[i] + np.sqrt(dual.step_factor[i]) * offset
        least, most = (-np.inf if offset < kink else 0.0), (np.inf if offset > kink else 0.0)
        dual.candidate[i] = clip(y, least, most)


@kernel
def spread(
    start: int, stop: int, lines: Numbers, packed: Floats, step_factor: Vector, out: Vector
) -> None:
    """Scale a packed vector and scatter it into a whole one: out[lines] = D · packed."""
    for place in span(start, stop):
        out[lines[place]] = np.sqrt(step_factor[lines[place]]) * packed[place]


@kernel
def collect(
    start: int, stop: int, lines: Numbers, whole: Vector, step_factor: Vector, out: Floats
) -> None:
    """Gather a packed vector from a whole one and scale it: out = D · whole[lines]."""
    for place in span(start, stop):
        out[place] = np.sqrt(step_factor[lines[place]]) * whole[lines[place]]


@kernel
def park(start: int, stop: int, lines: Numbers, packed: Floats, out: Floats) -> None:
    """Scatter a packed vector into a whole one, without scaling: out[lines] = packed."""
    for place in span(start, stop):
        out[lines[place]] = packed[place]


@kernel
def add_parked(
    start: int, stop: int, lines: Numbers, packed: Floats, base: float, out: Floats
) -> None:
    """Add what a packed vector has above `base` to a whole one: out[lines] += packed − base."""
    for place in span(start, stop):
        out[lines[place]] += packed[place] - base


@kernel
def unpark(start: int, stop: int, lines: Numbers, whole: Floats, out: Floats) -> None:
    """Gather a packed vector from a whole one, without scaling: out = whole[lines]."""
    for place in span(start, stop):
        out[place] = whole[lines[place]]
