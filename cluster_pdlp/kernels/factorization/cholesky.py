"""The factorisation LDLᵀ of B W Bᵀ + S, for diagonal W and S, and substitution with it.

These are our own as the libraries' cannot bound the fill before they make it, share a subtree out
to each thread, or substitute eight lines at a time.
"""

from typing import NamedTuple

from numba import uint64

from cluster_pdlp.jit import kernel, span
from cluster_pdlp.kernels.products.sliced import TILE_BUFFER, Sliced, multiply_tile
from cluster_pdlp.kernels.products.sparse import Sparse, entries
from cluster_pdlp.kernels.simd import stack_vector
from cluster_pdlp.kernels.vectors import flushed
from cluster_pdlp.model.arrays import Floats, Indices, Numbers, Vector

# The diagonal grows by this part. That bounds the condition number, so that rounding L to single
# precision changes the product LDLᵀ by less than a hundredth in any direction.
_REGULARIZATION = 1e-9
_NEGLIGIBLE = 1e-15  # an entry of L whose products could be subnormal, and so very slow


class Triangle(NamedTuple):
    """The entries of L below its unit diagonal, by column, and where each row has its own."""

    columns: Sparse
    row_starts: Indices
    row_columns: Numbers  # ascending in each row
    row_positions: Numbers  # in `columns`


@kernel
def factorize(
    start: int,
    stop: int,
    rows: Sparse,
    columns: Sparse,
    weights: Vector,
    lower: Triangle,
    pivots: Vector,
    work: Vector,
) -> None:
    """Compute a span of the rows of L, after all their descendants in the elimination tree.

    `rows` and `columns` are B, and `weights` is W. `pivots` has S on entry, and is overwritten
    with D. `work` is zero before and after.
    """
    indices, values = lower.columns.indices, lower.columns.values
    for row in span(start, stop):
        for k in entries(rows, row):
            j = rows.indices[k]
            factor = rows.values[k] * weights[j]
            for other in entries(columns, j):
                if columns.indices[other] > row:
                    break
                work[columns.indices[other]] += factor * columns.values[other]
        diagonal = work[row] + pivots[row]
        pivot, work[row] = diagonal, 0.0
        for k in span(lower.row_starts[row], lower.row_starts[row + uint64(1)]):
            column, position = lower.row_columns[k], lower.row_positions[k]
            remainder, work[column] = work[column], 0.0
            for above in span(lower.columns.starts[column], position):
                work[indices[above]] -= values[above] * remainder
            values[position] = remainder / pivots[column]
            pivot -= values[position] * remainder
        pivots[row] = max(pivot, 0.0) + _REGULARIZATION * diagonal


@kernel
def substitute(
    first: int,
    stop: int,
    direction: int,
    triangle: Sliced,
    right: Floats,
    scales: Floats,
    places: Numbers,
    out: Floats,
) -> None:
    """Set out[places] = scales · right − triangle · out, tile by tile in this `direction`.

    A tile's lines must read only those entries of `out` that earlier tiles have set.
    """
    products = stack_vector(out, TILE_BUFFER)
    for tile in range(first, stop, direction):
        start, end = triangle.tile_lines[tile], triangle.tile_lines[tile + 1]
        sides, factors, targets = own = right[start:end], scales[start:end], places[start:end]
        multiply_tile(False, triangle, tile, out, products, own)
        for line in span(0, end - start):
            out[targets[line]] = flushed(factors[line] * sides[line] - products[line], out)


@kernel
def rounded_entries(start: int, stop: int, positions: Numbers, values: Vector, out: Floats) -> None:
    """Set out = values[positions] on a span, with zero for a negligible value."""
    for k in span(start, stop):
        out[k] = values[positions[k]] * (abs(values[positions[k]]) > _NEGLIGIBLE)
