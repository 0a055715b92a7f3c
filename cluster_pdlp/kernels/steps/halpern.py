"""The reflected Halpern PDHG step (Lu, Peng and Yang, cuPDLPx, arXiv 2507.14051).

An epoch starts at its anchor z⁰ = (x⁰, y⁰). Its step k = 0, 1, … takes a PDHG step from z = (x, y)
to the candidate ẑ, reflects z through ẑ, and averages the result with the anchor:

    x̂ = clip(x − τ (c − Aᵀy))                      the primal half, clipped to the columns' bounds
    x̄ = 2x̂ − x
    ŷ = clip(0, y + σ (l − Ax̄), y + σ (u − Ax̄))    the dual half, for the rows l ≤ Ax ≤ u
    ȳ = 2ŷ − y
    z ← z⁰ + (k + 1) / (k + 2) · (z̄ − z⁰)          Halpern's average

A line with a curvature d divides its candidate by 1 + τd or 1 + σd, before clipping. That is the
proximal step of a term ½ d x² in the objective, or for a soft row of −½ d y² in the dual one.

The kernels here work on offsets from a nearby origin, in the scaled problem that `shifting` makes.

Each line stores one number of the iterate, the one that the other half step multiplies by the
matrix: y for a row, and x̄ for a column. Step k recovers x as x⁰ + k / (k + 1) · (x̄ − x⁰).
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from cluster_pdlp.jit import inlined, kernel, span
from cluster_pdlp.kernels.products.sliced import TILE_BUFFER, Sliced, multiply_tile
from cluster_pdlp.kernels.simd import plus, stack_vector
from cluster_pdlp.kernels.vectors import ascent, clip, flushed
from cluster_pdlp.model.arrays import Floats


class Shifted(NamedTuple):
    """The columns or the rows of the working set, scaled and shifted to the origin (x°, y°).

    Each field has an entry for each line. The formulas leave out the scaling.
    """

    # A column's bounds minus x°, or a row's bounds minus its activity Ax°.
    lower: Floats
    upper: Floats
    # A column's cost c − Aᵀy°. For a row, −y°: the offset at which its multiplier is zero, and
    # where the dual objective has a kink as it changes from one bound to the other.
    cost_or_kink: Floats
    step: Floats  # the line's step size, as a multiple of τ for a column or of σ for a row
    epoch_anchor: Floats  # z⁰ − z°
    offset: Floats  # the iterate, which steps update: x̄ − x° for a column, y − y° for a row
    # 1 / (1 + τd) or 1 / (1 + σd). It is None for an LP, whose kernels are compiled without it.
    damping: Floats | None = None


class AxisMove(NamedTuple):
    """The sums that measure one step from z to ẑ, over the columns or over the rows."""

    squared: float = 0.0  # ‖ẑ − z‖², in the norm of the steps
    size: float = 0.0  # ‖ẑ − z‖₁
    distance: float = 0.0  # ‖ẑ − z⁰‖₁
    lines: int = 0  # how many lines the sums cover


@inlined
def _damped(value: float, damping: Floats | None, line: int) -> float:
    return value if damping is None else value * damping[line]


@inlined
def _update_line(
    dual: bool, shifted: Shifted, line: int, product: float, step_size: float, k: int
) -> tuple[float, float]:
    """Take step k on one column, or on one row if `dual`, and store the line's new offset.

    `product` is the line's entry of Aᵀy for a column, or of Ax̄ for a row. `step_size` is τ or σ.
    Returns the candidate and the move to it: (x̂, x̂ − x) or (ŷ, ŷ − y).
    """
    lower, upper, cost_or_kink, factor, anchors, offset, damping = shifted
    number, anchor = offset.dtype.type, anchors[line]
    # The weight of Halpern's average. A row applies this step's, (k + 1) / (k + 2), at the end. A
    # column has stored x̄, so it begins by applying the previous step's, k / (k + 1).
    step, weight = number(step_size) * factor[line], number((k + dual) / (k + dual + 1))
    if dual:
        y = offset[line]
        candidate = ascent(y, step, lower[line], upper[line], product, cost_or_kink[line])
        candidate = _damped(candidate, damping, line)
        reflected = (candidate - anchor) + (candidate - y)  # ȳ − y⁰
        offset[line] = flushed(anchor + weight * reflected, offset)
        return candidate, candidate - y
    x = anchor + weight * (offset[line] - anchor)
    descent = _damped(x - step * (cost_or_kink[line] - product), damping, line)
    candidate = clip(descent, lower[line], upper[line])
    offset[line] = flushed(candidate + (candidate - x), offset)  # x̄
    return candidate, candidate - x


@inlined
def _update(
    dual: bool, shifted: Shifted, first: int, products: Floats, step_size: float, k: int
) -> None:
    """Take step k on the lines from `first` on, one for each entry of `products`."""
    if dual:  # tested outside the loops, so that each is vectorised
        for line in span(0, len(products)):
            _update_line(True, shifted, uint64(first) + line, products[line], step_size, k)
    else:
        for line in span(0, len(products)):
            _update_line(False, shifted, uint64(first) + line, products[line], step_size, k)


@inlined
def fused_half_step(
    start: int,
    stop: int,
    dual: bool,
    matrix: Sliced,
    across: Floats,
    shifted: Shifted,
    damping: Floats | None,  # that of `shifted`, as Numba resolves `is None` only for an argument
    step_size: float,
    k: int,
) -> None:
    """Take the primal or the dual half of step k on a span of tiles, computing the products too.

    Each tile of `matrix` is multiplied by `across`, the other axis's offsets, and its lines in
    `shifted` are updated while the products are still in the cache.
    """
    products = stack_vector(across, TILE_BUFFER)
    for tile in range(start, stop):
        first, end = matrix.tile_lines[tile], matrix.tile_lines[tile + 1]
        own = Shifted(
            shifted.lower[first:end],
            shifted.upper[first:end],
            shifted.cost_or_kink[first:end],
            shifted.step[first:end],
            shifted.epoch_anchor[first:end],
            shifted.offset[first:end],
            damping if damping is None else damping[first:end],
        )
        multiply_tile(False, matrix, tile, across, products, own)
        _update(dual, own, 0, products[: end - first], step_size, k)


@kernel
def half_step(
    start: int, stop: int, dual: bool, products: Floats, shifted: Shifted, step_size: float, k: int
) -> None:
    """Take the primal or the dual half of step k on a span of lines, given their products.

    `products` holds Aᵀy for the columns, or Ax̄ for the rows.
    """
    _update(dual, shifted, start, products[start:stop], step_size, k)


@kernel
def recorded_half_step(
    start: int,
    stop: int,
    dual: bool,
    products: Floats,
    shifted: Shifted,
    step_size: float,
    k: int,
    moves: Floats,
) -> AxisMove:
    """Take the primal or the dual half of step k on a span of lines, and measure the move.

    `products` holds Aᵀy or Ax̄ on entry, and is overwritten with the candidate ẑ. `moves` is set to
    the move ẑ − z.
    """
    if dual:  # tested outside the loop, so that it is vectorised
        return _record(start, stop, True, products, shifted, step_size, k, moves)
    return _record(start, stop, False, products, shifted, step_size, k, moves)


@inlined
def _record(
    start: int,
    stop: int,
    dual: bool,
    products: Floats,
    shifted: Shifted,
    step_size: float,
    k: int,
    moves: Floats,
) -> AxisMove:
    squared = total = distance = 0.0
    for line in span(start, stop):
        candidate, move = _update_line(dual, shifted, line, products[line], step_size, k)
        products[line], moves[line] = candidate, move
        squared = plus(squared, np.float64(move) ** 2 / shifted.step[line])
        total = plus(total, abs(move))
        distance = plus(distance, abs(candidate - shifted.epoch_anchor[line]))
    return AxisMove(squared, total, distance, stop - start)
