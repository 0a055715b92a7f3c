"""The reflected Halpern PDHG step (Lu, Peng and Yang, cuPDLPx, arXiv 2507.14051).

With anchor z⁰, the step k = 0, 1, … of an epoch takes z = (x, y) to

    x̂ = clip(x − τ (c − Aᵀy))                       x̄ = 2x̂ − x
    ŷ = the dual proximal step from y − σ A x̄       ȳ = 2ŷ − y
    z ← z⁰ + (k + 1) / (k + 2) · (z̄ − z⁰)

Everything is in the user's own units: scaling enters only as a factor on each entry's τ or σ.
x is never stored, as it follows from x̄ and the anchor.
"""

from typing import NamedTuple

from cluster_pdlp.jit import inlined, kernel
from cluster_pdlp.kernels.board import Board, claim, finish, wait_for
from cluster_pdlp.kernels.sparse import Sparse, dot, span
from cluster_pdlp.model.arrays import Indices, Vector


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
def _update_column(primal: Primal, j: int, product: float, tau: float, weight: float) -> float:
    x = primal.anchor[j] + weight * (primal.reflected[j] - primal.anchor[j])
    descent = x - tau * primal.step_factor[j] * (primal.cost[j] - product)
    candidate = clip(descent, primal.lower[j], primal.upper[j])
    primal.reflected[j] = 2.0 * candidate - x
    return candidate


@inlined
def _update_row(dual: Dual, i: int, product: float, sigma: float, weight: float) -> float:
    y, step = dual.current[i], sigma * dual.step_factor[i]
    # Zero, unless the pull towards one of the row's bounds gives the sign that this bound allows.
    candidate = clip(
        0.0, y + step * (dual.lower[i] - product), y + step * (dual.upper[i] - product)
    )
    dual.current[i] = dual.anchor[i] + weight * (2.0 * candidate - y - dual.anchor[i])
    return candidate


@kernel
def primal_step(
    start: int, stop: int, columns: Sparse, y: Vector, primal: Primal, tau: float, k: int
) -> None:
    """The primal half of step k, fused with its product."""
    weight = k / (k + 1)
    for j in span(start, stop):
        _update_column(primal, j, dot(columns, j, y), tau, weight)


@kernel
def dual_step(
    start: int, stop: int, rows: Sparse, reflected: Vector, dual: Dual, sigma: float, k: int
) -> None:
    """The dual half of step k, fused with its product."""
    weight = (k + 1) / (k + 2)
    for i in span(start, stop):
        _update_row(dual, i, dot(rows, i, reflected), sigma, weight)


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


class Burst(NamedTuple):
    """The steps `first` to `stop` of an epoch, on a block that shares nothing."""

    columns: Sparse
    rows: Sparse
    column_cuts: Indices  # the edges of the chunks: equally many on both axes
    row_cuts: Indices
    tau: float
    sigma: float
    first: int
    stop: int


@kernel
def run_burst(lane: int, board: Board, burst: Burst, primal: Primal, dual: Dual) -> None:
    """One thread's part of a burst."""
    columns, rows, column_cuts, row_cuts, tau, sigma, first, stop = burst
    chunks = len(row_cuts) - 1
    for phase in range(2 * (stop - first)):
        k = first + phase // 2
        chunk = claim(board, lane, phase, chunks)
        while chunk >= 0:
            if phase % 2 == 0:
                low, high = column_cuts[chunk], column_cuts[chunk + 1]
                primal_step(low, high, columns, dual.current, primal, tau, k)
            else:
                low, high = row_cuts[chunk], row_cuts[chunk + 1]
                dual_step(low, high, rows, primal.reflected, dual, sigma, k)
            finish(board)
            chunk = claim(board, lane, phase, chunks)
        wait_for(board, phase, chunks)
