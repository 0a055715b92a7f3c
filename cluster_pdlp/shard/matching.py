"""Finding, on the shards, which line of an earlier problem has the name of each line of this one.

Names travel as 64-bit hashes, so a shard's memory does not depend on their length. A name that is
empty, or that two lines of a problem share, matches nothing.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cluster_pdlp.exchange.routing import ask, deliver, rounds
from cluster_pdlp.exchange.transport import Array, Transport
from cluster_pdlp.kernels.hashing import NO_NAME
from cluster_pdlp.loading.vectors import fill_owned
from cluster_pdlp.model.arrays import Indices, Vector
from cluster_pdlp.model.instance import BATCH_SIZE, Kind, Listing, Table

_UNMATCHED = -1


class MatchCount(NamedTuple):
    """How many lines have a name of their own, an earlier namesake, and one of another number."""

    named: int = 0
    matched: int = 0
    moved: int = 0


class Matches(NamedTuple):
    """Some lines of this problem by number, and the number of each in the earlier one, or −1."""

    ids: Indices
    earlier: Indices
    named: int  # how many of them have a name of their own

    @classmethod
    def of(cls, transport: Transport, names: Table, earlier_names: Table) -> "Matches":
        """Join all shards' parts of two tables of hashes, and return this shard's matches."""
        hashes, ids = _by_hash(transport, names)
        earlier_hashes, earlier_ids = _by_hash(transport, earlier_names)
        unique = _is_unique(earlier_hashes)
        known, numbers = (
            np.append(each[unique], each.dtype.type(last))
            for each, last in [(earlier_hashes, NO_NAME), (earlier_ids, _UNMATCHED)]
        )
        places = np.searchsorted(known[:-1], hashes)
        named = _is_unique(hashes)
        found = named & (known[places] == hashes)
        return cls(ids, np.where(found, numbers[places], _UNMATCHED), int(named.sum()))

    def counted(self) -> MatchCount:
        matched = self.earlier != _UNMATCHED
        moved = matched & (self.earlier != self.ids)
        return MatchCount(self.named, int(matched.sum()), int(moved.sum()))

    def carry_over(self, transport: Transport, kind: Kind, size: int, table: Table) -> Listing:
        """Give these lines their values from the earlier problem's `table` of `size`, or zero."""
        homes = _Stripes(kind, transport.rank, transport.size, size)
        stored, values = np.empty(homes.owned), np.zeros(len(self.ids))
        fill_owned(transport, homes, table, [stored])
        matched = np.flatnonzero(self.earlier != _UNMATCHED)
        parts = (matched[at : at + BATCH_SIZE] for at in range(0, len(matched), BATCH_SIZE))

        def look_up(numbers: Indices) -> Vector:
            return stored[homes.to_local(numbers)]

        for part in rounds(transport, parts, matched[:0]):
            numbers = self.earlier[part]
            values[part] = ask(transport, homes.owners(numbers), look_up, numbers)
        return Listing(self.ids, (values,))


@dataclass
class _Stripes:
    """A `Numbering` that deals out `size` lines to the shards in turn."""

    kind: Kind
    rank: int
    shards: int
    size: int

    def __post_init__(self) -> None:
        self.private = self.owned = len(range(self.rank, self.size, self.shards))

    def owners(self, ids: Indices) -> Indices:
        return ids % self.shards

    def locate(self, ranges: Mapping[Kind, tuple[int, int]]) -> int | None:
        return None

    def to_local(self, ids: Indices) -> Indices:
        return ids // self.shards

    def to_global(self, positions: Indices) -> Indices:
        return positions * self.shards + self.rank

    def owned_ids(self) -> Indices:
        return self.to_global(np.arange(self.owned))


def _by_hash(transport: Transport, names: Table) -> tuple[Array, Indices]:
    """Send each line to the shard of its hash, and return those that arrive here, sorted by it."""
    nothing = Listing(np.empty(0, np.int64), (np.empty(0, np.int64),))
    arrived = [[nothing.fields[0], nothing.ids]]
    for ids, (hashes,) in rounds(transport, names.batches(), nothing):
        ranks = np.where(hashes == NO_NAME, ids, hashes) % transport.size
        arrived.append(deliver(transport, ranks, hashes, ids))
    hashes, ids = map(np.concatenate, zip(*arrived, strict=True))
    order = np.argsort(hashes)
    return hashes[order], ids[order]


def _is_unique(ordered: Array) -> Array:
    """Which of the sorted hashes are of a name that only one line has."""
    unique, distinct = ordered != NO_NAME, ordered[1:] != ordered[:-1]
    unique[1:] &= distinct
    unique[:-1] &= distinct
    return unique
