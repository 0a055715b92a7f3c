"""The step of the lagging point u, through which columns that Q couples feel its gradient.

A primal half step takes Su for the gradient Sx. Then u follows x̄ part of the way, and is reflected
and averaged like the rest of the iterate:

    û = (u + ρ x̄) / (1 + ρ)

This is the dual half step, of size ρ, of soft rows S^½ whose multipliers are −S^½ u. The vectors
of u are in the user's units, and in double precision.
"""

from typing import NamedTuple

from cluster_pdlp.jit import kernel, span
from cluster_pdlp.kernels.products.sparse import Sparse, entries
from cluster_pdlp.model.arrays import Floats, Numbers, Vector


class Lag(NamedTuple):
    """The coupled columns of the working set, and the vectors of u."""

    # These have an entry for each such column.
    places: Numbers  # in the working set
    lines: Numbers  # in the whole block
    scales: Vector
    costs: Vector  # c − Aᵀy° at the origin, without the gradient of S
    # These have an entry for each owned column.
    origin: Vector  # x°
    anchor: Vector  # u⁰
    candidate: Vector  # û
    point: Vector  # u, with the ghosts of S


@kernel
def follow(start: int, stop: int, lag: Lag, offsets: Floats, step: float, k: int) -> None:
    """Take step k, of size ρ = `step`, on a span of u, given the `offsets` of x̄."""
    pull, weight = step / (1.0 + step), (k + 1) / (k + 2)
    for at in span(start, stop):
        j = lag.lines[at]
        u, anchor = lag.point[j], lag.anchor[j]
        move = pull * ((lag.origin[j] - u) + lag.scales[at] * offsets[lag.places[at]])
        lag.candidate[j] = u + move
        lag.point[j] = anchor + weight * ((u - anchor) + 2.0 * move)


@kernel
def set_costs(start: int, stop: int, lag: Lag, products: Vector, out: Floats) -> None:
    """Set a span of the coupled columns' shifted costs in `out`, given `products` = Su."""
    for at in span(start, stop):
        out[lag.places[at]] = lag.scales[at] * (lag.costs[at] + products[lag.lines[at]])


@kernel
def multiply_rows(start: int, stop: int, lag: Lag, matrix: Sparse, products: Vector) -> None:
    """Set a span of the coupled columns' `products` to Su, where `matrix` has the rows of S."""
    for at in span(start, stop):
        product = 0.0
        for k in entries(matrix, lag.lines[at]):
            product += matrix.values[k] * lag.point[matrix.indices[k]]
        products[lag.lines[at]] = product
