"""The reflected Halpern PDHG step (Lu, Peng and Yang, cuPDLPx, arXiv 2507.14051).

With anchor z⁰, the step k = 0, 1, … of an epoch takes z = (x, y) to

    x̂ = clip(x − τ (c − Aᵀy))                       x̄ = 2x̂ − x
    ŷ = the dual proximal step from y − σ A x̄       ȳ = 2ŷ − y
    z ← z⁰ + (k + 1) / (k + 2) · (z̄ − z⁰)

Here the problem is scaled and shifted so that z⁰ = 0: see `shifting`. x is never stored, as it
follows from x̄.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from cluster_pdlp.jit import inlined, kernel
from cluster_pdlp.kernels.simd import stack_vector
from cluster_pdlp.kernels.sliced import TILE_ROOM, Sliced, multiply_tile
from cluster_pdlp.kernels.sparse import span
from cluster_pdlp.kernels.vectors import ascent, clip
from cluster_pdlp.model.arrays import Floats

# A smaller offset becomes zero, as subnormal numbers are very slow.
_NEGLIGIBLE_SINGLE, _NEGLIGIBLE_DOUBLE = 1e-30, 1e-290


class Shifted(NamedTuple):
    """The columns or the rows of the working set."""

    lower: Floats
    upper: Floats
    pull: Floats  # a column's cost; the offset at which a row's multiplier is zero
    step: Floats  # the factor on τ or σ
    offset: Floats  # x̄, or y


class AxisMove(NamedTuple):
    """Of one step."""

    squared: float = 0.0  # ‖ẑ − z‖², in the norm of the steps
    size: float = 0.0  # ‖ẑ − z‖₁
    distance: float = 0.0  # ‖ẑ − z⁰‖₁
    lines: int = 0


@inlined
def _flushed(value: Any, like: Floats) -> Any:
    number = like.dtype.type
    negligible = _NEGLIGIBLE_DOUBLE if number(_NEGLIGIBLE_DOUBLE) else _NEGLIGIBLE_SINGLE
    return number(0) if abs(value) < number(negligible) else value


@inlined
def _update_line(
    dual: bool, own: Shifted, line: int, product: float, size: float, k: int
) -> tuple[float, float]:
    """Returns the candidate and the move to it."""
    lower, upper, pull, factor, offset = own
    number = offset.dtype.type
    step, weight = number(size) * factor[line], number((k + dual) / (k + dual + 1))
    if dual:
        y = offset[line]
        candidate = ascent(y, step, lower[line], upper[line], product, pull[line])
        offset[line] = _flushed(weight * (candidate + (candidate - y)), offset)
        return candidate, candidate - y
    x = weight * offset[line]
    candidate = clip(x - step * (pull[line] - product), lower[line], upper[line])
    offset[line] = _flushed(candidate + (candidate - x), offset)
    return candidate, candidate - x


@inlined
def _update(dual: bool, own: Shifted, first: int, products: Floats, size: float, k: int) -> None:
    """Two loops, so that each is vectorised."""
    if dual:
        for line in span(0, len(products)):
            _update_line(True, own, uint64(first) + line, products[line], size, k)
    else:
        for line in span(0, len(products)):
            _update_line(False, own, uint64(first) + line, products[line], size, k)


@kernel
def fused_half_step(
    start: int,
    stop: int,
    dual: bool,
    matrix: Sliced,
    across: Floats,
    own: Shifted,
    size: float,
    k: int,
) -> None:
    """The primal or the dual half of step k, with its product, on a span of tiles."""
    products = stack_vector(across, TILE_ROOM)
    for tile in range(start, stop):
        multiply_tile(False, matrix, tile, across, products)
        first = matrix.tile_lines[tile]
        _update(dual, own, first, products[: matrix.tile_lines[tile + 1] - first], size, k)


@kernel
def half_step(
    start: int, stop: int, dual: bool, products: Floats, own: Shifted, size: float, k: int
) -> None:
    """The same from finished products, on a span of lines."""
    _update(dual, own, start, products[start:stop], size, k)


@kernel
def recorded_half_step(
    start: int,
    stop: int,
    dual: bool,
    products: Floats,
    own: Shifted,
    size: float,
    k: int,
    moves: Floats,
) -> AxisMove:
    """That again, leaving the candidate in `products`."""
    squared = total = distance = 0.0
    for line in span(start, stop):
        candidate, move = _update_line(dual, own, line, products[line], size, k)
        products[line], moves[line] = candidate, move
        squared += np.float64(move) ** 2 / own.step[line]
        total += abs(move)
        distance += abs(candidate)
    return AxisMove(squared, total, distance, stop - start)
