"""Small local numbers for the scattered ids that one shard meets."""

import numpy as np
from numba import uint64

from cluster_pdlp.jit import kernel
from cluster_pdlp.model.arrays import Indices, Numbers, read_only
from cluster_pdlp.model.errors import InputError

_MOST_IDS = (1 << 31) - 1
_GOLDEN = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio, by which Knuth's hash multiplies
_NEIGHBOURS = 16  # consecutive ids that hash to one cache line


class IdTable:
    """A hash table that numbers ids in order of first appearance, beginning with `first`."""

    def __init__(self, first: Indices) -> None:
        self._count = 0
        self._allocate(2 * len(first))
        self.numbers(first)

    @property
    def ids(self) -> Indices:
        """The id of each number so far."""
        return self._ids[: self._count]

    def numbers(self, ids: Indices) -> Numbers:
        """The number of each of `ids`. Those that are new get the next ones."""
        if (most := self._count + len(ids)) > _MOST_IDS:
            raise InputError(f"a shard would span over {_MOST_IDS:,} lines; use more shards")
        if most > len(self._ids):
            known, self._count = self.ids, 0
            self._allocate(most)
            self.numbers(known)
        numbers = np.empty(len(ids), np.uint32)
        self._count = _insert(self._slots, self._ids, self._count, read_only(ids), numbers)
        return numbers

    def _allocate(self, ids: int) -> None:
        capacity = 1 << max(ids, _NEIGHBOURS).bit_length()
        self._ids, self._slots = np.empty(capacity, np.int64), np.zeros(2 * capacity, np.uint32)


def scrambled(ids: Indices, salt: int) -> Indices:
    """A hash of each id, below 2^31. Another `salt` gives unrelated hashes."""
    hashes = np.empty(len(ids), np.int64)
    _scramble(read_only(ids), salt, hashes)
    return hashes


@kernel
def _scramble(ids: Indices, salt: int, hashes: Indices) -> None:
    for k in range(len(ids)):
        bits = uint64(ids[k] + (salt << 48)) * uint64(_GOLDEN)
        hashes[k] = (bits ^ bits >> uint64(32)) * uint64(_GOLDEN) >> uint64(33)


@kernel
def _insert(slots: Numbers, known: Indices, count: int, ids: Indices, numbers: Numbers) -> int:
    """Number `ids` by linear probing, and return the new count. A slot holds a number plus 1."""
    mask, step = uint64(len(slots) - 1), uint64(_NEIGHBOURS + 1)
    for k in range(len(ids)):
        group = uint64(ids[k]) // uint64(_NEIGHBOURS)
        slot = ((group * uint64(_GOLDEN) >> uint64(32)) + uint64(ids[k])) & mask
        while slots[slot] and known[slots[slot] - uint64(1)] != ids[k]:
            slot = (slot + step) & mask
        if not slots[slot]:
            known[count], slots[slot] = ids[k], count + 1
            count += 1
        numbers[k] = slots[slot] - 1
    return count
