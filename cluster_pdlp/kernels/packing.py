"""Copying some rows and columns of a compressed matrix, scaled, into the sliced format."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import DTypeLike

from cluster_pdlp.jit import inlined, kernel, span
from cluster_pdlp.kernels.cpu import Cpu
from cluster_pdlp.kernels.simd import LANES
from cluster_pdlp.kernels.sliced import TILE_LINES, Sliced
from cluster_pdlp.kernels.sparse import Sparse, entries
from cluster_pdlp.model.arrays import Indices, Mask, Numbers, Vector

_LONGEST_SHORT_LINE = 64  # a longer line gets a slice to itself
_PADDING_FACTOR = 1.05  # an estimate of the entries with padding, over those without
_TILE_ENTRIES = 1 << 13  # a tile of long lines ends sooner, so that threads can share the lines


class KeptLines(NamedTuple):
    """Which of a block's rows, or of its columns, are to be packed, and with what scales."""

    scales: Vector
    kept: Mask
    breaks: Sequence[int]  # local line numbers across which packing moves no line


class Packing(NamedTuple):
    """The kept rows or the kept columns in the sliced format, and their order there."""

    matrix: Sliced
    lines: Numbers  # the local number of each packed line
    places: Numbers  # the inverse of `lines`: each kept local line's packed number


class _AxisPlan(NamedTuple):
    """Where the rows or the columns go in the packed matrix. Each array is by local line."""

    scales: Vector
    kept: Mask
    places: Numbers  # its packed number
    lengths: Numbers  # how many of its entries are kept
    cursors: Indices  # where its next entry goes


class Packer:
    """Packs the kept rows and columns of a matrix, and estimates the memory for that."""

    def __init__(self, cpu: Cpu, matrix: Sparse, rows: KeptLines, columns: KeptLines) -> None:
        self._cpu, self._matrix = cpu, matrix
        self._rows, self._columns = _new_plan(rows), _new_plan(columns)
        self._breaks = rows.breaks, columns.breaks
        self._entries = _count(matrix, self._rows, self._columns)

    def bytes(self, dtype: DTypeLike) -> int:
        """Estimate the memory of both packed copies, with values of type `dtype`."""
        return int(_PADDING_FACTOR * 2 * self._entries * (4 + np.dtype(dtype).itemsize))

    def pack(self, dtype: DTypeLike) -> tuple[Packing, Packing]:
        """Return the scaled submatrix in the sliced format twice: by rows, and by columns."""
        cpu, plans = self._cpu, (self._rows, self._columns)
        work = self._entries + len(self._rows.kept) + len(self._columns.kept)
        rows, columns = cpu.run_sized(
            work, _arrange, list(zip(plans, self._breaks, strict=True)), dtype
        )
        # A thread that fills columns has to read all rows, so half of the threads do that.
        tasks = [
            (*edges, out is columns, out.matrix)
            for out in (columns, rows)
            for edges in _even_spans(out, (cpu.threads + 1) // 2)
        ]
        cpu.run_sized(work, _fill, tasks, self._matrix, *plans)
        return rows, columns


def _new_plan(lines: KeptLines) -> _AxisPlan:
    size = len(lines.kept)
    places, lengths = np.empty(size, np.uint32), np.zeros(size, np.uint32)
    return _AxisPlan(lines.scales, lines.kept, places, lengths, np.empty(size, np.int64))


def _even_spans(packing: Packing, pieces: int) -> list[tuple[int, int]]:
    """Cut the local lines into at most `pieces` spans with about equally many packed entries."""
    matrix, lines, places = packing
    entries = matrix.slice_entries[matrix.tile_slices[:-1]]
    tiles = np.searchsorted(entries, len(matrix.values) * np.arange(1, pieces) // pieces)
    edges = [0, *lines[matrix.tile_lines[tiles[tiles < matrix.tiles]]].tolist(), len(places)]
    return list(pairwise(edges))


def _arrange(plan: _AxisPlan, breaks: Sequence[int], dtype: DTypeLike) -> Packing:
    """Lay out the kept lines in tiles and slices, in a matrix whose entries are still zero."""
    members = np.flatnonzero(plan.kept)
    tile_lines = np.empty(len(members) + 1, np.int64)
    tiles = _cut_tiles(members, plan.lengths, np.searchsorted(members, breaks), tile_lines)
    lines = np.empty(len(members), np.uint32)
    tile_lines = tile_lines[: tiles + 1].copy()
    _sort_tiles(tile_lines, members, plan, lines, np.empty(_LONGEST_SHORT_LINE + 2, np.int64))
    tile_slices, long_lines = np.zeros(tiles + 1, np.int64), np.zeros(tiles, np.int64)
    edges = np.zeros(len(members) + 1, np.int64)
    _cut_slices(tile_lines, lines, plan, tile_slices, long_lines, edges)
    edges = edges[: tile_slices[-1] + 1].copy()
    indices, values = np.zeros(edges[-1], np.uint32), np.zeros(edges[-1], dtype)
    matrix = Sliced(tile_lines, tile_slices, long_lines, edges, indices, values)
    return Packing(matrix, lines, plan.places)


@kernel
def _count(matrix: Sparse, rows: _AxisPlan, columns: _AxisPlan) -> int:
    """Count the kept entries of each kept row and column into `lengths`, and return the total."""
    total = 0
    for i in span(0, len(rows.kept)):
        if rows.kept[i]:
            length = 0
            for k in entries(matrix, i):
                j = matrix.indices[k]
                columns.lengths[j] += 1
                length += columns.kept[j]
            rows.lengths[i] = length
            total += length
    return total


@kernel
def _cut_tiles(members: Indices, lengths: Numbers, breaks: Indices, tile_lines: Indices) -> int:
    """Cut the kept lines, `members`, into tiles. Fills `tile_lines` and returns the tile count."""
    tiles = lines = size = passed = 0
    for line in span(0, len(members)):
        length = lengths[uint64(members[line])]
        ends = lines == TILE_LINES or line == 0
        ends |= size >= _TILE_ENTRIES and (lines % LANES == 0 or length > _LONGEST_SHORT_LINE)
        while passed < len(breaks) and breaks[passed] == line:
            ends, passed = True, passed + 1
        if ends:
            tile_lines[tiles] = line
            tiles, lines, size = tiles + 1, 0, 0
        lines, size = lines + 1, size + length
    tile_lines[tiles] = len(members)
    return tiles


@kernel
def _sort_tiles(
    tile_lines: Indices, members: Indices, plan: _AxisPlan, lines: Numbers, slots: Indices
) -> None:
    """Order each tile's lines from the longest to the shortest, into `lines` and `plan.places`.

    This is a stable counting sort, in which all long lines are equal. `slots` is scratch, by
    length.
    """
    for tile in range(len(tile_lines) - 1):
        tile_members = members[tile_lines[tile] : tile_lines[tile + 1]]
        slots[:] = 0
        for line in tile_members:
            slots[min(plan.lengths[uint64(line)], _LONGEST_SHORT_LINE + 1)] += 1
        place = tile_lines[tile]
        for length in range(_LONGEST_SHORT_LINE + 1, -1, -1):
            place, slots[length] = place + slots[length], place
        for line in tile_members:
            length = min(plan.lengths[uint64(line)], _LONGEST_SHORT_LINE + 1)
            plan.places[uint64(line)], lines[uint64(slots[length])] = slots[length], line
            slots[length] += 1


@kernel
def _cut_slices(
    tile_lines: Indices,
    lines: Numbers,
    plan: _AxisPlan,
    tile_slices: Indices,
    long_lines: Indices,
    edges: Indices,
) -> None:
    """Cut each sorted tile into slices, and point each line's cursor at its first entry.

    Fills `tile_slices`, `long_lines` and `edges`, which becomes `Sliced.slice_entries`.
    """
    s = 0
    for tile in range(len(long_lines)):
        place, stop = tile_lines[tile], tile_lines[tile + 1]
        while place < stop:
            length = np.int64(plan.lengths[lines[place]])
            if length > _LONGEST_SHORT_LINE:
                width, size = 1, (length + LANES - 1) // LANES * LANES
                long_lines[tile] += 1
            else:
                width, size = min(LANES, stop - place), length * LANES
            for lane in range(width):
                plan.cursors[lines[place + lane]] = edges[s] + lane
            edges[s + 1] = edges[s] + size
            place, s = place + width, s + 1
        tile_slices[tile + 1] = s


@inlined
def _stride(plan: _AxisPlan, line: int) -> int:
    """The distance between a packed line's entries: short lines are interleaved, long ones not."""
    return uint64(1 if plan.lengths[line] > _LONGEST_SHORT_LINE else LANES)


@kernel
def _fill(
    start: int,
    stop: int,
    across: bool,
    out: Sliced,
    matrix: Sparse,
    rows: _AxisPlan,
    columns: _AxisPlan,
) -> None:
    """Copy into `out` the scaled, kept entries of a span of local rows, or columns if `across`."""
    for i in span(0, len(rows.scales)) if across else span(start, stop):
        if not rows.kept[i]:
            continue
        at, stride = uint64(rows.cursors[i]), _stride(rows, i)
        for k in entries(matrix, i):
            j = matrix.indices[k]
            if (across and not start <= j < stop) or not columns.kept[j]:
                continue
            value = rows.scales[i] * matrix.values[k] * columns.scales[j]
            if across:
                at = uint64(columns.cursors[j])
                columns.cursors[j] = at + _stride(columns, j)
                out.indices[at], out.values[at] = rows.places[i], value
            else:
                out.indices[at], out.values[at] = columns.places[j], value
                at += stride
