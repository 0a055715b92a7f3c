"""Laying out lines of known lengths in the tiles and slices of the sliced format."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import DTypeLike

from cluster_pdlp.jit import inlined, kernel
from cluster_pdlp.kernels.cpu import Cpu
from cluster_pdlp.kernels.products.sliced import TILE_LINES, Sliced
from cluster_pdlp.kernels.simd import LANES, stack_vector
from cluster_pdlp.model.arrays import Indices, Mask, Numbers

LEFT_OUT = np.iinfo(np.uint32).max  # the place of a line that is not kept

_LONG = 65  # a line of this many entries gets a slice to itself
_LENGTHS = _LONG + 1  # that the sorting tells apart
_TILE_ENTRIES = 1 << 13  # a tile of long lines ends sooner, so that threads can share the lines


class Packing(NamedTuple):
    """The kept rows or the kept columns in the sliced format, and their order there."""

    matrix: Sliced
    lines: Numbers  # the local number of each packed line
    places: Numbers  # the inverse of `lines`: each local line's packed number, or LEFT_OUT


class _Sizes(NamedTuple):
    """The sizes of the tiles and slices that one thread has laid out."""

    tile_lines: Indices
    tile_slices: Indices
    long_lines: Indices
    slice_entries: Indices


def lay_out(
    cpu: Cpu, kept: Mask, lengths: Numbers, breaks: Sequence[int], dtype: DTypeLike
) -> Packing:
    """Arrange the `kept` lines in a matrix whose entries are still zero.

    No tile reaches across any of `breaks`, which are local numbers in ascending order.
    """
    spans = cpu.spans(0, len(kept)) or [(0, 0)]
    firsts = np.cumsum([0, *(np.count_nonzero(kept[start:stop]) for start, stop in spans)])
    lines, places = np.empty(firsts[-1], np.uint32), np.empty(len(kept), np.uint32)
    ends = np.array([*breaks, len(kept)], np.int64)

    def lay_out_span(start: int, stop: int, first: int, end: int) -> _Sizes:
        sizes = _Sizes(*np.empty((len(_Sizes._fields), end - first), np.int64))
        tiles, slices = _cut_tiles(start, stop, first, kept, lengths, ends, lines, places, sizes)
        used = tiles, tiles, tiles, slices
        return _Sizes(*(field[:count] for field, count in zip(sizes, used, strict=True)))

    tasks = [(*edges, *firsts[n : n + 2].tolist()) for n, edges in enumerate(spans)]
    sizes = _Sizes(*map(np.concatenate, zip(*cpu.run(lay_out_span, tasks), strict=True)))
    tile_lines, tile_slices, edges = (
        np.cumsum(np.append(0, field))
        for field in (sizes.tile_lines, sizes.tile_slices, sizes.slice_entries)
    )
    entries = np.zeros(edges[-1], np.uint32), np.zeros(edges[-1], dtype)
    return Packing(
        Sliced(tile_lines, tile_slices, sizes.long_lines, edges, *entries), lines, places
    )


@kernel
def _cut_tiles(
    start: int,
    stop: int,
    first: int,
    kept: Mask,
    lengths: Numbers,
    ends: Indices,
    lines: Numbers,
    places: Numbers,
    sizes: _Sizes,
) -> tuple[int, int]:
    """Place a span's kept lines from `first` on, and return the numbers of tiles and slices."""
    members, tiles, slices, next_end = stack_vector(lines, TILE_LINES), 0, 0, 0
    places[start:stop] = LEFT_OUT
    while start < stop:
        while ends[next_end] <= start:
            next_end += 1
        start, count = _next_tile(start, min(stop, ends[next_end]), kept, lengths, members)
        if count:
            long = _sort_tile(members[:count], lengths, first, lines, places)
            own = _cut_slices(
                lines[first : first + count], long, lengths, sizes.slice_entries[slices:]
            )
            sizes.tile_lines[tiles], sizes.tile_slices[tiles] = count, own
            sizes.long_lines[tiles] = long
            first, tiles, slices = first + count, tiles + 1, slices + own
    return tiles, slices


@inlined
def _next_tile(
    start: int, stop: int, kept: Mask, lengths: Numbers, members: Numbers
) -> tuple[int, int]:
    """Put a tile's lines in `members`, and return the line after them and their number."""
    count = entries = 0
    for line in range(start, stop):
        if count == TILE_LINES or (
            entries >= _TILE_ENTRIES and (count % LANES == 0 or lengths[uint64(line)] >= _LONG)
        ):
            return line, count
        members[uint64(count)] = line  # the next overwrites it if it is not kept, to save a branch
        taken = kept[uint64(line)]
        count, entries = count + taken, entries + taken * lengths[uint64(line)]
    return stop, count


@inlined
def _sort_tile(
    members: Numbers, lengths: Numbers, first: int, lines: Numbers, places: Numbers
) -> int:
    """Place a tile's lines from the longest to the shortest, and return how many are long.

    This is a stable counting sort, in which all long lines are equal.
    """
    slots = stack_vector(lines, _LENGTHS)
    slots[:] = 0
    for line in members:
        slots[uint64(min(lengths[line], _LONG))] += 1
    long, place = int(slots[_LONG]), first
    for length in range(_LONG, -1, -1):
        place, slots[length] = place + slots[length], place
    for line in members:
        length = uint64(min(lengths[line], _LONG))
        places[line], lines[slots[length]] = slots[length], line
        slots[length] += 1
    return long


@inlined
def _cut_slices(lines: Numbers, long: int, lengths: Numbers, entries: Indices) -> int:
    """Set `entries` to the size of each slice of a sorted tile, and return their number."""
    for place in range(long):
        entries[place] = (np.int64(lengths[lines[place]]) + LANES - 1) // LANES * LANES
    slices = long
    for place in range(long, len(lines), LANES):
        entries[slices] = np.int64(lengths[lines[place]]) * LANES
        slices += 1
    return slices
