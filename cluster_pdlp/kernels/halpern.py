"""The reflected Halpern PDHG step (Lu, Peng and Yang, cuPDLPx, arXiv 2507.14051).

With anchor z⁰, the step k = 0, 1, … of an epoch takes z = (x, y) to

    x̂ = clip(x − τ (c − Aᵀy))                       x̄ = 2x̂ − x
    ŷ = the dual proximal step from y − σ A x̄       ȳ = 2ŷ − y
    z ← z⁰ + (k + 1) / (k + 2) · (z̄ − z⁰)

Everything is in the user's own units: scaling enters only as a factor on each entry's τ or σ.
x is never stored, as it follows from x̄ and the anchor.
"""

from typing import NamedTuple

from numba import uint64

from cluster_pdlp.jit import inlined, kernel
from cluster_pdlp.kernels.simd import stack_vector
from cluster_pdlp.kernels.sliced import TILE_LINES, Sliced, fold_tile
from cluster_pdlp.kernels.sparse import PRODUCT, span
from cluster_pdlp.model.arrays import Vector


class Primal(NamedTuple):
    cost: Vector
    lower: Vector
    upper: Vector
    step_factor: Vector  # the square of the column's scale
    anchor: Vector
    reflected: Vector  # x̄
    candidate: Vector  # x̂ of the last recorded step


class Dual(NamedTuple):
    lower: Vector  # the bounds of the row
    upper: Vector
    step_factor: Vector  # the square of the row's scale
    anchor: Vector
    current: Vector  # y
    candidate: Vector  # ŷ of the last recorded step
    move: Vector  # ŷ − y of that step


@inlined
def clip(value: float, lower: float, upper: float) -> float:
    value = lower if value < lower else value
    return upper if value > upper else value


@inlined
def descend(primal: Primal, j: int, x: float, product: float, tau: float) -> float:
    descent = x - tau * primal.step_factor[j] * (primal.cost[j] - product)
    return clip(descent, primal.lower[j], primal.upper[j])


@inlined
def ascend(dual: Dual, i: int, y: float, product: float, sigma: float) -> float:
    step = sigma * dual.step_factor[i]
    # Zero, unless the pull towards one of the row's bounds gives the sign that this bound allows.
    return clip(0.0, y + step * (dual.lower[i] - product), y + step * (dual.upper[i] - product))


@inlined
def _update_column(primal: Primal, j: int, product: float, tau: float, weight: float) -> float:
    x = primal.anchor[j] + weight * (primal.reflected[j] - primal.anchor[j])
    candidate = descend(primal, j, x, product, tau)
    primal.reflected[j] = 2.0 * candidate - x
    return candidate


@inlined
def _update_row(dual: Dual, i: int, product: float, sigma: float, weight: float) -> float:
    y = dual.current[i]
    candidate = ascend(dual, i, y, product, sigma)
    dual.current[i] = dual.anchor[i] + weight * (2.0 * candidate - y - dual.anchor[i])
    return candidate


@kernel
def primal_step(
    start: int, stop: int, columns: Sliced, y: Vector, primal: Primal, tau: float, k: int
) -> None:
    """The primal half of step k, fused with its product, on a span of tiles."""
    weight, products = k / (k + 1), stack_vector(TILE_LINES)
    for tile in range(start, stop):
        fold_tile(PRODUCT, columns, tile, y, products)
        first = uint64(columns.tile_lines[tile])
        for j in span(first, columns.tile_lines[tile + 1]):
            _update_column(primal, j, products[j - first], tau, weight)


@kernel
def dual_step(
    start: int, stop: int, rows: Sliced, reflected: Vector, dual: Dual, sigma: float, k: int
) -> None:
    """The dual half of step k, fused with its product, on a span of tiles."""
    weight, products = (k + 1) / (k + 2), stack_vector(TILE_LINES)
    for tile in range(start, stop):
        fold_tile(PRODUCT, rows, tile, reflected, products)
        first = uint64(rows.tile_lines[tile])
        for i in span(first, rows.tile_lines[tile + 1]):
            _update_row(dual, i, products[i - first], sigma, weight)


@kernel
def recorded_primal_step(
    start: int, stop: int, products: Vector, primal: Primal, tau: float, k: int
) -> None:
    """The primal half of step k from Aᵀy. It keeps the candidate."""
    weight = k / (k + 1)
    for j in span(start, stop):
        primal.candidate[j] = _update_column(primal, j, products[j], tau, weight)


@kernel
def recorded_dual_step(
    start: int, stop: int, products: Vector, dual: Dual, sigma: float, k: int
) -> None:
    """The dual half of step k from Ax̄. It keeps the candidate and the move."""
    weight = (k + 1) / (k + 2)
    for i in span(start, stop):
        y = dual.current[i]
        dual.candidate[i] = _update_row(dual, i, products[i], sigma, weight)
        dual.move[i] = dual.candidate[i] - y
