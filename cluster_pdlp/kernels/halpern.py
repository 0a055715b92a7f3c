"""The reflected Halpern PDHG step (Lu, Peng and Yang, cuPDLPx, arXiv 2507.14051).

An epoch starts at its anchor z⁰ = (x⁰, y⁰). Its step k = 0, 1, … takes a PDHG step from z = (x, y)
to the candidate ẑ, reflects z through ẑ, and averages the result with the anchor:

    x̂ = clip(x − τ (c − Aᵀy))                      the primal half, clipped to the columns' bounds
    x̄ = 2x̂ − x
    ŷ = clip(0, y + σ (l − Ax̄), y + σ (u − Ax̄))    the dual half, for the rows l ≤ Ax ≤ u
    ȳ = 2ŷ − y
    z ← z⁰ + (k + 1) / (k + 2) · (z̄ − z⁰)          Halpern's average

The kernels here work on offsets from the anchor, in the scaled problem that `shifting` makes. There
z⁰ = 0, so the average is a multiplication by (k + 1) / (k + 2).

Each line stores one number of the iterate, the one that the other half step multiplies by the
matrix: y for a row, and x̄ for a column. Step k recovers x as k / (k + 1) · x̄.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from cluster_pdlp.jit import inlined, kernel, span
from cluster_pdlp.kernels.simd import stack_vector
from cluster_pdlp.kernels.sliced import TILE_BUFFER, Sliced, multiply_tile
from cluster_pdlp.kernels.vectors import ascent, clip
from cluster_pdlp.model.arrays import Floats

# A smaller offset becomes zero, as subnormal numbers are very slow.
_NEGLIGIBLE_SINGLE, _NEGLIGIBLE_DOUBLE = 1e-30, 1e-290


class Shifted(NamedTuple):
    """The columns or the rows of the working set, scaled and shifted so that the anchor is 0.

    Each field has an entry for each line. The formulas leave out the scaling.
    """

    # A column's bounds minus x⁰, or a row's bounds minus its activity Ax⁰.
    lower: Floats
    upper: Floats
    # A column's cost c − Aᵀy⁰. For a row, −y⁰: the offset at which its multiplier is zero, and
    # where the dual objective has a kink as it changes from one bound to the other.
    cost_or_kink: Floats
    step: Floats  # the line's step size, as a multiple of τ for a column or of σ for a row
    offset: Floats  # the iterate, which steps update: x̄ − x⁰ for a column, y − y⁰ for a row


class AxisMove(NamedTuple):
    """The sums that measure one step from z to ẑ, over the columns or over the rows."""

    squared: float = 0.0  # ‖ẑ − z‖², in the norm of the steps
    size: float = 0.0  # ‖ẑ − z‖₁
    distance: float = 0.0  # ‖ẑ − z⁰‖₁
    lines: int = 0  # how many lines the sums cover


@inlined
def _flushed(value: Any, like: Floats) -> Any:
    """Return `value`, or zero if it is negligible in the precision of the array `like`."""
    number = like.dtype.type
    negligible = _NEGLIGIBLE_DOUBLE if number(_NEGLIGIBLE_DOUBLE) else _NEGLIGIBLE_SINGLE
    return number(0) if abs(value) < number(negligible) else value


@inlined
def _update_line(
    dual: bool, shifted: Shifted, line: int, product: float, step_size: float, k: int
) -> tuple[float, float]:
    """Take step k on one column, or on one row if `dual`, and store the line's new offset.

    `product` is the line's entry of Aᵀy for a column, or of Ax̄ for a row. `step_size` is τ or σ.
    Returns the candidate and the move to it: (x̂, x̂ − x) or (ŷ, ŷ − y).
    """
    lower, upper, cost_or_kink, factor, offset = shifted
    number = offset.dtype.type
    # The weight of Halpern's average. A row applies this step's, (k + 1) / (k + 2), at the end. A
    # column has stored x̄, so it begins by applying the previous step's, k / (k + 1).
    step, weight = number(step_size) * factor[line], number((k + dual) / (k + dual + 1))
    if dual:
        y = offset[line]
        candidate = ascent(y, step, lower[line], upper[line], product, cost_or_kink[line])
        offset[line] = _flushed(weight * (candidate + (candidate - y)), offset)  # weight · ȳ
        return candidate, candidate - y
    x = weight * offset[line]
    candidate = clip(x - step * (cost_or_kink[line] - product), lower[line], upper[line])
    offset[line] = _flushed(candidate + (candidate - x), offset)  # x̄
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
    step_size: float,
    k: int,
) -> None:
    """Take the primal or the dual half of step k on a span of tiles, computing the products too.

    Each tile of `matrix` is multiplied by `across`, the other axis's offsets, and its lines in
    `shifted` are updated while the products are still in the cache.
    """
    products = stack_vector(across, TILE_BUFFER)
    for tile in range(start, stop):
        multiply_tile(False, matrix, tile, across, products)
        first = matrix.tile_lines[tile]
        _update(dual, shifted, first, products[: matrix.tile_lines[tile + 1] - first], step_size, k)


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
    squared = total = distance = 0.0
    for line in span(start, stop):
        candidate, move = _update_line(dual, shifted, line, products[line], step_size, k)
        products[line], moves[line] = candidate, move
        squared += np.float64(move) ** 2 / shifted.step[line]
        total += abs(move)
        distance += abs(candidate)
    return AxisMove(squared, total, distance, stop - start)
