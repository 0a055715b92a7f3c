"""The matrix as iterations read it: eight lines at a time, with no unpredictable branch.

Lines are grouped into tiles, whose results fit the first-level cache. In a tile, each line is cut
into pieces of at most 32 entries, and the pieces are sorted by length. Eight neighbours, padded
with zeros to the longest and interleaved, make a slice. This is the sliced ELLPACK format with
long lines cut, which keeps the padding to a few percent.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from cluster_pdlp.jit import inlined, kernel
from cluster_pdlp.kernels.simd import LANES, fold_slice
from cluster_pdlp.kernels.sparse import LARGEST, PRODUCT, SMALLEST, SUM, Sparse, neutral, span
from cluster_pdlp.kernels.team import Team
from cluster_pdlp.model.arrays import Indices, Vector

TILE_LINES = 1024
_TILE_ENTRIES = 1 << 14  # a tile of long lines ends sooner, so that threads can share the lines
_PIECE = 32


class Sliced(NamedTuple):
    tile_lines: Indices  # tile t has the lines tile_lines[t] to tile_lines[t + 1]
    tile_slices: Indices
    slice_entries: Indices
    targets: NDArray[np.uint16]  # by slice and lane: the line, counted from the tile's first
    indices: NDArray[np.uint32]
    # One of these is empty. Values are kept in single precision if that changes none of them.
    singles: NDArray[np.float32]
    doubles: Vector


class _Pieces(NamedTuple):
    """By slice and lane."""

    firsts: Indices
    lengths: NDArray[np.uint8]
    targets: NDArray[np.uint16]


def sliced(team: Team, matrix: Sparse, breaks: Sequence[int]) -> Sliced:
    """A tile begins at each of the lines `breaks`."""
    lines = len(matrix.starts) - 1
    by_entries = np.searchsorted(matrix.starts, np.arange(0, len(matrix.values), _TILE_ENTRIES))
    tile_lines = np.unique(np.r_[0:lines:TILE_LINES, by_entries, breaks, lines].astype(np.int64))
    counts = np.add.reduceat((np.diff(matrix.starts) + _PIECE - 1) // _PIECE, tile_lines[:-1])
    tile_slices = np.r_[0, np.cumsum((counts + LANES - 1) // LANES)]

    slots = LANES * tile_slices[-1]
    pieces = _Pieces(*(np.zeros(slots, dtype) for dtype in (np.int64, np.uint8, np.uint16)))
    _sort_pieces(matrix.starts, tile_lines, tile_slices, pieces, np.empty(_PIECE + 1, np.int64))
    slice_entries = np.r_[0, LANES * np.cumsum(pieces.lengths[::LANES], dtype=np.int64)]

    total, narrow = slice_entries[-1], _fit_single_precision(matrix.values)
    packed = Sliced(
        tile_lines,
        tile_slices,
        slice_entries,
        pieces.targets,
        indices=np.zeros(total, np.uint32),
        singles=np.zeros(total if narrow else 0, np.float32),
        doubles=np.zeros(0 if narrow else total),
    )
    spans = team.spans(0, tile_slices[-1], lambda number: int(slice_entries[number]))
    team.run(_interleave, spans, matrix, pieces, packed)
    return packed


@kernel
def _fit_single_precision(values: Vector) -> bool:
    for value in values:  # noqa: SIM110, as Numba has no generators
        if np.float32(value) != value:
            return False
    return True


@kernel
def _sort_pieces(
    starts: Indices, tile_lines: Indices, tile_slices: Indices, pieces: _Pieces, slots: Indices
) -> None:
    """A counting sort in each tile, longest first. `slots` is scratch, by length."""
    for tile in range(len(tile_lines) - 1):
        lines = range(tile_lines[tile], tile_lines[tile + 1])
        slots[:] = 0
        for line in lines:
            whole, rest = divmod(starts[line + 1] - starts[line], _PIECE)
            slots[_PIECE] += whole
            slots[rest] += 1
        slot = LANES * tile_slices[tile]
        for length in range(_PIECE, 0, -1):
            slot, slots[length] = slot + slots[length], slot
        for line in lines:
            for first in range(starts[line], starts[line + 1], _PIECE):
                length = min(_PIECE, starts[line + 1] - first)
                slot = slots[length]
                slots[length] += 1
                pieces.firsts[slot], pieces.lengths[slot] = first, length
                pieces.targets[slot] = line - tile_lines[tile]


@kernel
def _interleave(start: int, stop: int, matrix: Sparse, pieces: _Pieces, out: Sliced) -> None:
    for slot in span(LANES * start, LANES * stop):
        position = uint64(out.slice_entries[slot // uint64(LANES)]) + slot % uint64(LANES)
        for k in span(pieces.firsts[slot], pieces.firsts[slot] + pieces.lengths[slot]):
            out.indices[position] = matrix.indices[k]
            if len(out.singles):
                out.singles[position] = matrix.values[k]
            else:
                out.doubles[position] = matrix.values[k]
            position += uint64(LANES)


@inlined
def fold_tile(how: int, matrix: Sliced, tile: int, vector: Vector, out: Vector) -> None:
    """Set out[0], out[1], … for the tile's lines. `how` must be a constant."""
    for line in span(0, matrix.tile_lines[tile + 1] - matrix.tile_lines[tile]):
        out[line] = neutral(how)
    for s in span(matrix.tile_slices[tile], matrix.tile_slices[tile + 1]):
        where = s, matrix.slice_entries[s], matrix.slice_entries[s + uint64(1)]
        if len(matrix.singles):
            fold_slice(how, where, matrix.indices, matrix.singles, vector, matrix.targets, out)
        else:
            fold_slice(how, where, matrix.indices, matrix.doubles, vector, matrix.targets, out)


@kernel
def fold_tiles(
    start: int, stop: int, matrix: Sliced, how: int, vector: Vector, out: Vector
) -> None:
    for tile in range(start, stop):
        part = out[matrix.tile_lines[tile] :]
        if how == PRODUCT:
            fold_tile(PRODUCT, matrix, tile, vector, part)
        elif how == SUM:
            fold_tile(SUM, matrix, tile, vector, part)
        elif how == LARGEST:
            fold_tile(LARGEST, matrix, tile, vector, part)
        else:
            fold_tile(SMALLEST, matrix, tile, vector, part)
