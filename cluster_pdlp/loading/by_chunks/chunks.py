"""Rows and columns are dealt to shards in chunks, so no map of them grows with the problem."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cluster_pdlp.model.arrays import Indices
from cluster_pdlp.model.instance import Header

# The table of entry counts has a cell for each pair of chunks: 128 MiB at this many.
_MOST_CHUNKS = 4096


@dataclass(frozen=True)
class Chunks:
    """`size` rows or columns, cut into chunks of 2^shift consecutive numbers."""

    size: int
    shift: int

    @classmethod
    def at_most(cls, count: int, size: int) -> "Chunks":
        """The finest chunks of `size` lines of which there are at most `count`."""
        return cls(size, (max(size - 1, 0) // count).bit_length())

    @property
    def count(self) -> int:
        return (self.size + (1 << self.shift) - 1) >> self.shift

    def lengths(self) -> Indices:
        firsts = np.arange(self.count) << self.shift
        return np.minimum(self.size - firsts, 1 << self.shift)

    def covering(self, least: int, greatest: int) -> slice:
        """The chunks that hold the lines from `least` to `greatest`."""
        return slice(max(least, 0) >> self.shift, (greatest >> self.shift) + 1)


class Grid(NamedTuple):
    """The chunks of both axes."""

    rows: Chunks
    columns: Chunks

    @classmethod
    def of(cls, header: Header, shards: int) -> "Grid":
        """About √nonzeros chunks on each axis, but enough for each shard to balance them."""
        count = max(16 * shards, min(_MOST_CHUNKS, max(64 * shards, math.isqrt(header.nonzeros))))
        return cls(
            Chunks.at_most(count, header.rows),
            Chunks.at_most(count if shards > 1 else 1, header.columns),
        )


class Cells(NamedTuple):
    """The matrix seen coarsely: the pairs of chunks that hold entries, and how many."""

    rows: Indices
    columns: Indices
    counts: Indices


def majority(owners: Indices) -> int | None:
    """The rank that makes up more than half of `owners`, if one does."""
    counts = np.bincount(owners, minlength=1)
    return int(counts.argmax()) if 2 * counts.max() > len(owners) else None
