"""LDLᵀ and substitution on one dense front.

A front of `height` nodes eliminates its first `width`. Its panel has their columns of L, one after
the other, with D in place of L's unit diagonal. Its update is the square matrix on the other nodes,
also by columns. Only the entries on and below a diagonal have a meaning.
"""

from numba import uint64

from cluster_pdlp.jit import inlined, kernel, span
from cluster_pdlp.kernels.simd import BLOCK_COLUMNS, LANES, multiply_block, plus, stack_vector
from cluster_pdlp.model.arrays import Vector

PADDING = LANES  # entries after a panel, which a block at its edge reads and ignores

_BLOCK = LANES * BLOCK_COLUMNS
_DEPTH = 64  # columns of a panel that are multiplied at once, so that they stay in the cache
_NEGLIGIBLE = 1e-100  # an entry of L whose products could be subnormal, and so very slow


@kernel
def eliminate(panel: Vector, height: int, width: int, update: Vector) -> None:
    """Factorise the `panel` in place, and subtract its part of LDLᵀ from the `update`."""
    for first in range(0, width, BLOCK_COLUMNS):
        stop = min(first + BLOCK_COLUMNS, width)
        for start in range(0, first, _DEPTH):
            depth, out = min(_DEPTH, first - start), panel[first * height + first :]
            _subtract_strip(panel, height, start, depth, first, stop - first, out, height)
        for j in range(first, stop):
            column = panel[j * height + j : (j + 1) * height]
            for k in range(first, j):
                earlier = panel[k * height + j : (k + 1) * height]
                _subtract(earlier[0] * panel[k * height + k], earlier, column)
            inverse = 1 / column[0]
            for i in span(1, len(column)):
                entry = inverse * column[i]
                column[i] = entry if abs(entry) > _NEGLIGIBLE else 0.0
    rest = height - width
    for start in range(0, width, _DEPTH):
        for j in range(0, rest, BLOCK_COLUMNS):
            depth, count = min(_DEPTH, width - start), min(BLOCK_COLUMNS, rest - j)
            out = update[j * rest + j :]
            _subtract_strip(panel, height, start, depth, width + j, count, out, rest)


@inlined
def _subtract_strip(
    panel: Vector,
    height: int,
    start: int,
    depth: int,
    node: int,
    count: int,
    out: Vector,
    stride: int,
) -> None:
    """Subtract what `depth` columns of the panel from `start` on add to `count` of the front's.

    Those begin at the diagonal entry of `node`, which is out[0], and lie `stride` apart.
    """
    block, columns = stack_vector(out, _BLOCK), panel[start * height :]
    for row in range(node, height, LANES):
        multiply_block(columns, height, depth, (row, node, start), block)
        for j in span(0, count):
            at = j * uint64(stride) + uint64(row - node)
            if row + LANES <= height:  # a constant length, so that the loop is unrolled
                for i in span(0, LANES):
                    out[at + i] -= block[j * uint64(LANES) + i]
            else:
                for i in span(0, height - row):
                    out[at + i] -= block[j * uint64(LANES) + i]


@inlined
def _subtract(factor: float, column: Vector, out: Vector) -> None:
    for i in span(0, len(out)):
        out[i] -= factor * column[i]


@kernel
def forward(panel: Vector, width: int, vector: Vector) -> None:
    """Multiply a `vector` on the front's nodes by L⁻¹."""
    height = uint64(len(vector))
    for j in span(0, width):
        known, column = vector[j], j * height
        for i in span(j + uint64(1), height):
            vector[i] -= known * panel[column + i]


@kernel
def backward(panel: Vector, width: int, vector: Vector) -> None:
    """Multiply the first `width` entries of `vector` by (DLᵀ)⁻¹. The others are solved already."""
    height = uint64(len(vector))
    for done in span(0, width):
        j = uint64(width - 1) - done
        column, total = j * height, 0.0
        for i in span(j + uint64(1), height):
            total = plus(total, panel[column + i] * vector[i])
        vector[j] = vector[j] / panel[column + j] - total
