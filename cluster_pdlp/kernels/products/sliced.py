"""The matrix as bursts read it: eight lines at a time, with no unpredictable branch.

Lines are grouped into tiles, whose results fit the first-level cache, and are numbered from the
longest to the shortest in each. Eight neighbours, padded with zeros and interleaved, make a slice:
the sliced ELLPACK format. A long line is a slice by itself, and uses all eight lanes.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from cluster_pdlp.jit import inlined, kernel, span
from cluster_pdlp.kernels.simd import LANES, multiply_slice, prefetch, stack_vector
from cluster_pdlp.model.arrays import Floats, Indices
from cluster_pdlp.model.work import WORK_PER_LINE

TILE_LINES = 512
TILE_BUFFER = TILE_LINES + LANES  # a slice writes all its lanes, even if it has fewer lines
_SEGMENT_ENTRIES = 256 * LANES  # a long line's segments are added up in double precision


class Sliced(NamedTuple):
    """A matrix in the sliced ELLPACK format, with its lines grouped into tiles."""

    tile_lines: Indices  # tile t has the lines tile_lines[t] to tile_lines[t + 1]
    tile_slices: Indices  # tile t has the slices tile_slices[t] to tile_slices[t + 1]
    long_lines: Indices  # how many long lines each tile begins with
    slice_entries: Indices  # slice s has the entries slice_entries[s] to slice_entries[s + 1]
    indices: NDArray[np.uint32]
    values: Floats

    @property
    def tiles(self) -> int:
        return len(self.long_lines)

    def work(self, tile: int) -> int:
        """The work of a half step on all tiles before `tile`, in units of one nonzero's."""
        entries = self.slice_entries[self.tile_slices[tile]]
        return int(entries + WORK_PER_LINE * self.tile_lines[tile])


@inlined
def line_entries(matrix: Sliced, tile: int, line: int) -> tuple[int, int]:
    """The first entry of a tile's `line`-th line, and the distance between its entries."""
    first, short = matrix.tile_slices[tile], line - matrix.long_lines[tile]
    if short < 0:
        return matrix.slice_entries[uint64(first + line)], 1
    slice_ = first + matrix.long_lines[tile] + short // LANES
    return matrix.slice_entries[uint64(slice_)] + short % LANES, LANES


@inlined
def multiply_tile(
    magnitudes: bool,
    matrix: Sliced,
    tile: int,
    vector: Floats,
    out: Floats,
    wanted: tuple[NDArray[Any] | None, ...],
) -> None:
    """Multiply one tile's lines by `vector`, into out[0], out[1], … of TILE_BUFFER entries.

    With `magnitudes`, which must be a constant, the matrix is taken by its absolute values. The
    `wanted` vectors, with an entry for each line, are prefetched while memory would be idle.
    """
    edges, indices, values = matrix.slice_entries, matrix.indices, matrix.values
    first, long_lines = uint64(matrix.tile_slices[tile]), uint64(matrix.long_lines[tile])
    for line in span(0, long_lines):
        total, stop = 0.0, edges[first + line + uint64(1)]
        for start in range(edges[first + line], stop, _SEGMENT_ENTRIES):
            multiply_slice(
                magnitudes,
                indices,
                values,
                (start, min(start + _SEGMENT_ENTRIES, stop)),
                vector,
                out,
                line,
            )
            total += _lane_sum(out, line)
        out[line] = total
    line = long_lines
    for s in span(first + long_lines, matrix.tile_slices[tile + 1]):
        multiply_slice(
            magnitudes, indices, values, (edges[s], edges[s + uint64(1)]), vector, out, line
        )
        if s & uint64(1):  # a cache line holds two slices' entries in single precision
            prefetch(wanted, line)
        line += uint64(LANES)


@inlined
def _lane_sum(lanes: Floats, at: int) -> float:
    total = lanes[at]
    for lane in span(1, LANES):
        total += lanes[at + lane]
    return total


@kernel
def multiply_tiles(
    start: int, stop: int, magnitudes: bool, matrix: Sliced, vector: Floats, out: Floats
) -> None:
    """Set out = matrix · vector on a span of tiles, or |matrix| · vector if `magnitudes`."""
    products = stack_vector(vector, TILE_BUFFER)
    for tile in range(start, stop):
        first = matrix.tile_lines[tile]
        own = out[first : matrix.tile_lines[tile + 1]]
        if magnitudes:
            multiply_tile(True, matrix, tile, vector, products, (own,))
        else:
            multiply_tile(False, matrix, tile, vector, products, (own,))
        for line in span(0, len(own)):
            own[line] = products[line]
