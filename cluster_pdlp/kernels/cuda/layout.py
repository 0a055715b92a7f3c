"""Where a GPU keeps the entries of a matrix, so that a warp reads 32 neighbours at a time.

A line gets a group of 1 to 32 lanes: the fewest that read it in at most 16 trips. A *slice* is what
one warp reads: the lines of 32 / lanes groups, interleaved, and padded to the longest. This is
sliced ELLPACK (Kreutzer et al., arXiv 1307.6209), with several lanes to a line.

    three lines a, b, c of 2 lanes     lane   0   1   2   3   4   5   …
                                     trip 0   a0  a1  b0  b1  c0  c1
                                     trip 1   a2  a3  b2  b3  c2  ·

A line that needs more than 16 trips of a whole warp is *long*. It is split into *pieces*, which are
slices of their own, and a second kernel merges their partial results in a fixed order.

A line's *slot* is its place in the order of storage. The long lines come first, then the *border*
lines, which other shards share, and then the *interior* ones. The last two are sorted by length,
which keeps the padding small, but only within windows, so that neighbours still share the cache.

A slice is *narrow* if the indices of each trip lie within 16 bits of its least one, the *base*. A
product then reads each entry's *distance* from that in place of its index, which saves a quarter.
"""

from typing import Any, NamedTuple

import numpy as np

from cluster_pdlp.kernels.cuda.launching import THREADS, WARP
from cluster_pdlp.model.arrays import Bytes, Indices, Numbers

_MOST_TRIPS = 16
_LONGEST = _MOST_TRIPS * WARP
WINDOW = 1 << 16  # lines
_LONG, _BORDER, _INTERIOR = range(3)
# Blocks of threads get equal work, in trips. Updating a slice's lines takes the loads of three.
_WORK_OF_BLOCK, _WORK_OF_SLICE = 48, 3


class Addresses(NamedTuple):
    """For each line, where its first entry lies, and log₂ of its lanes."""

    starts: Indices
    log_lanes: Bytes


class Layout(NamedTuple):
    """The slices of a matrix, and each line's place in them. All arrays are on the GPU."""

    slices: Numbers  # a row for each, which is a `Slice` of `sliced.cu`. The pieces come first
    block_starts: Numbers  # the first slice of each block of threads
    lines: Numbers  # by slot
    piece_starts: Numbers  # the first piece of each long line
    addresses: Addresses
    size: int  # the places for entries, padding included
    interior_slot: int  # the first
    interior_block: int  # the first

    @classmethod
    def of(cls, xp: Any, lengths: Indices, lines: Indices, private: int) -> "Layout":
        """Lay out these `lines`, of which those below `private` are this shard's alone."""
        lines, windows, part_ends = _sorted(xp, lengths, lines, private)
        lengths_by_slot = lengths[lines]
        log_lanes = _log_lanes(xp, lengths_by_slot)
        first_lanes = _first_lanes(xp, windows, log_lanes)
        del windows

        # So far a long line is one slice. A slice's first line is its longest.
        slot_starts = _with_end(xp, xp.flatnonzero(first_lanes == 0), len(lines))
        leaders = slot_starts[:-1]
        trips = ((lengths_by_slot[leaders] - 1) >> log_lanes[leaders]) + 1
        trip_starts = _starts(xp, trips)
        addresses = Addresses(xp.empty(len(lengths), np.int64), xp.empty(len(lengths), np.uint8))
        addresses.starts[lines] = WARP * trip_starts[xp.cumsum(first_lanes == 0) - 1] + first_lanes
        addresses.log_lanes[lines] = log_lanes

        shapes = (slot_starts[1:] - leaders) << 16 | log_lanes[leaders]
        slices, piece_starts = _split(xp, trip_starts, leaders, shapes)
        long_lines, interior_slot = map(int, (part_ends[_LONG], part_ends[_BORDER]))
        interior_slice = int(piece_starts[xp.searchsorted(leaders, part_ends)][_BORDER])
        border = _block_starts(xp, slices, 0, interior_slice)
        interior = _block_starts(xp, slices, interior_slice, len(slices))
        block_starts = _with_end(xp, xp.concatenate([border, interior]), len(slices))
        return cls(
            slices,
            block_starts.astype(np.uint32),
            lines.astype(np.uint32),
            piece_starts[: long_lines + 1].astype(np.uint32),
            addresses,
            size=WARP * int(trip_starts[-1]),
            interior_slot=interior_slot,
            interior_block=len(border),
        )


def _sorted(
    xp: Any, lengths: Indices, lines: Indices, private: int
) -> tuple[Indices, Indices, Indices]:
    """The `lines` by slot, their windows, and the first slots of the border and the interior."""
    lengths = lengths[lines]
    parts = xp.where(lengths > _LONGEST, _LONG, _BORDER + (lines < private).astype(np.int64))
    windows = parts << 32 | xp.arange(len(lines)) // WINDOW
    del parts
    order = xp.argsort(windows * 2 * _LONGEST - np.minimum(lengths, _LONGEST))
    windows = windows[order]
    return lines[order], windows, xp.searchsorted(windows, xp.arange(_BORDER, _INTERIOR + 1) << 32)


def _log_lanes(xp: Any, lengths: Indices) -> Bytes:
    longest = _MOST_TRIPS << xp.arange(WARP.bit_length() - 1)
    return xp.searchsorted(longest, lengths).astype(np.uint8)


def _first_lanes(xp: Any, windows: Indices, log_lanes: Bytes) -> Indices:
    """The first lane of each slot's group. Another window, or other groups, begin a new slice."""
    runs = windows * WARP - log_lanes
    return ((xp.arange(len(runs)) - xp.searchsorted(runs, runs)) << log_lanes) % WARP


def _split(
    xp: Any, trip_starts: Indices, leaders: Indices, shapes: Indices
) -> tuple[Numbers, Indices]:
    """Split the slices that have too many trips. Returns all, and where each former one starts."""
    trips = trip_starts[1:] - trip_starts[:-1]
    starts = _starts(xp, np.maximum(1, (trips + _MOST_TRIPS - 1) // _MOST_TRIPS))
    numbers = xp.arange(int(starts[-1]))
    former = xp.searchsorted(starts, numbers, "right") - 1
    done = _MOST_TRIPS * (numbers - starts[former])
    slices = xp.empty((len(numbers), 4), np.uint32)
    slices[:, 0] = trip_starts[former] + done
    slices[:, 1] = np.minimum(trips[former] - done, _MOST_TRIPS)
    slices[:, 2] = leaders[former]
    slices[:, 3] = shapes[former]
    return slices, starts


def _block_starts(xp: Any, slices: Numbers, start: int, stop: int) -> Indices:
    """Deal a span of slices out to blocks of about equal work, whose warps get equally many."""
    warps = THREADS // WARP
    work = _starts(xp, slices[start:stop, 1].astype(np.int64) + _WORK_OF_SLICE)
    blocks = work[:-1:warps] // _WORK_OF_BLOCK
    return start + warps * xp.flatnonzero(xp.searchsorted(blocks, blocks) == xp.arange(len(blocks)))


def _starts(xp: Any, counts: Indices) -> Indices:
    """The sum of the `counts` before each one, and then their total."""
    return xp.concatenate([xp.zeros(1, np.int64), xp.cumsum(counts)])


def _with_end(xp: Any, starts: Indices, end: int) -> Indices:
    return xp.concatenate([starts, xp.full(1, end, np.int64)])
