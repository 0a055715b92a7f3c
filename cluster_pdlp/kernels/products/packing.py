"""Copying some rows and columns of a compressed matrix, scaled, into the sliced format.

Whether a line is kept is hard to predict, so the loops over entries do not branch on it.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import DTypeLike

from cluster_pdlp.jit import kernel, span
from cluster_pdlp.kernels.cpu import Cpu
from cluster_pdlp.kernels.device import even_cuts
from cluster_pdlp.kernels.products.sliced import Sliced, line_entries
from cluster_pdlp.kernels.products.sparse import Sparse, entries, value_at
from cluster_pdlp.kernels.products.tiling import LEFT_OUT, Packing, lay_out
from cluster_pdlp.kernels.simd import LANES
from cluster_pdlp.model.arrays import Indices, Mask, Numbers, Vector

_PADDING_FACTOR = 1.05  # an estimate of the entries with padding, over those without


class KeptLines(NamedTuple):
    """Which of a block's rows, or of its columns, are to be packed, and with what scales."""

    scales: Vector
    kept: Mask
    breaks: Sequence[int]  # local line numbers across which packing moves no line


class Packer:
    """Packs the kept rows and columns of a matrix, and estimates the memory for that.

    The rows are cut into bands, and one thread hands each band's entries to the columns. A band
    needs a counter for each column, so short columns allow few bands.
    """

    def __init__(self, cpu: Cpu, matrix: Sparse, rows: KeptLines, columns: KeptLines) -> None:
        self._cpu, self._matrix, self._rows, self._columns = cpu, matrix, rows, columns
        height, width = len(rows.kept), len(columns.kept)
        threads = len(cpu.spans(0, height, matrix.work))
        bands = max(1, min(threads, 2 + matrix.nonzeros // (2 * width + 1)))
        self._edges = even_cuts(matrix.work, 0, height, bands)
        self._lengths = np.zeros(height, np.uint32)
        self._counts = np.zeros((bands, width), np.uint32)
        tasks = [
            (*band, own) for band, own in zip(pairwise(self._edges), self._counts, strict=True)
        ]
        self.entries = sum(cpu.run(_count, tasks, matrix, rows.kept, columns.kept, self._lengths))

    def bytes(self, dtype: DTypeLike) -> int:
        """Estimate the memory of both packed copies, with values of type `dtype`."""
        return int(_PADDING_FACTOR * 2 * self.entries * (4 + np.dtype(dtype).itemsize))

    def pack(self, dtype: DTypeLike) -> tuple[Packing, Packing]:
        """Return the scaled submatrix in the sliced format twice: by rows, and by columns.

        This uses the packer up.
        """
        cpu, (row_scales, kept_rows, breaks) = self._cpu, self._rows
        rows = lay_out(cpu, kept_rows, self._lengths, sorted([*breaks, *self._edges]), dtype)
        lengths = self._counts.sum(axis=0, dtype=np.uint32)
        columns = lay_out(cpu, self._columns.kept, lengths, self._columns.breaks, dtype)
        del lengths
        scales = row_scales, self._columns.scales
        source = self._matrix, self._lengths, *scales, columns.places
        cpu.run(_fill_rows, cpu.spans(0, rows.matrix.tiles, rows.matrix.work), rows, *source)

        cursor_type = np.uint32 if 2 * (len(columns.matrix.values) + LANES) < 2**32 else np.int64
        cursors = np.empty((len(self._counts), len(columns.lines)), cursor_type)
        tiles = cpu.spans(0, columns.matrix.tiles, columns.matrix.work)
        cpu.run(_set_cursors, tiles, columns, self._counts, cursors)
        del self._counts  # before the columns' entries take memory
        firsts = [np.count_nonzero(kept_rows[:edge]) for edge in self._edges]
        bands = pairwise(np.searchsorted(rows.matrix.tile_lines, firsts).tolist())
        tasks = [(*band, own) for band, own in zip(bands, cursors, strict=True)]
        cpu.run(_fill_columns, tasks, rows.matrix, columns.matrix)
        return rows, columns


@kernel
def _count(
    start: int,
    stop: int,
    counts: Numbers,
    matrix: Sparse,
    kept_rows: Mask,
    kept_columns: Mask,
    lengths: Numbers,
) -> int:
    """Count a band's kept entries by row into `lengths`, by column into `counts`, and in all."""
    total = 0
    for i in span(start, stop):
        if kept_rows[i]:
            length = 0
            for k in entries(matrix, i):
                j = matrix.indices[k]
                counts[j] += 1
                length += kept_columns[j]
            lengths[i] = length
            total += length
    return total


@kernel
def _fill_rows(
    start: int,
    stop: int,
    rows: Packing,
    matrix: Sparse,
    lengths: Numbers,
    row_scales: Vector,
    column_scales: Vector,
    column_places: Numbers,
) -> None:
    """Copy the scaled, kept entries of `matrix` into a span of the tiles of `rows`."""
    out = rows.matrix
    for tile in range(start, stop):
        first = out.tile_lines[tile]
        for line in range(out.tile_lines[tile + 1] - first):
            i, (at, stride) = rows.lines[uint64(first + line)], line_entries(out, tile, line)
            k, end, scale = matrix.starts[i], at + stride * lengths[i], row_scales[i]
            while at < end:  # an entry that is not kept is overwritten by the next
                j = matrix.indices[uint64(k)]
                place = column_places[j]
                out.indices[uint64(at)] = place
                out.values[uint64(at)] = scale * value_at(matrix, uint64(k)) * column_scales[j]
                k, at = k + 1, at + stride * (place != LEFT_OUT)


@kernel
def _set_cursors(
    start: int, stop: int, columns: Packing, counts: Numbers, cursors: Indices
) -> None:
    """Find where each band's entries begin in the columns of a span of tiles.

    A cursor is twice that position, plus 1 in a long column.
    """
    out = columns.matrix
    for tile in range(start, stop):
        first = out.tile_lines[tile]
        for line in range(out.tile_lines[tile + 1] - first):
            place, (at, stride) = uint64(first + line), line_entries(out, tile, line)
            for band in span(0, len(counts)):
                cursors[band, place] = 2 * at + (stride == 1)
                at += stride * counts[band, columns.lines[place]]


@kernel
def _fill_columns(start: int, stop: int, cursors: Indices, rows: Sliced, out: Sliced) -> None:
    """Copy the entries in a band of the tiles of `rows` to their columns in `out`."""
    for tile in range(start, stop):
        line, first = uint64(rows.tile_lines[tile]), rows.tile_slices[tile]
        for s in range(first, rows.tile_slices[tile + 1]):
            last_lane = uint64(0 if s - first < rows.long_lines[tile] else LANES - 1)
            for k in span(rows.slice_entries[s], rows.slice_entries[s + 1]):
                j, value = rows.indices[k], rows.values[k]
                if value != 0:  # or else it is padding
                    cursor = cursors[j]
                    cursors[j] = cursor + (2 if cursor & 1 else 2 * LANES)
                    out.indices[uint64(cursor >> 1)] = line + (k & last_lane)
                    out.values[uint64(cursor >> 1)] = value
            line += last_lane + uint64(1)
