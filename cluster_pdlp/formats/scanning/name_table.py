"""A hash table that numbers names in the order of their first appearance."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from cluster_pdlp.formats.scanning.words import Words
from cluster_pdlp.jit import inlined, kernel
from cluster_pdlp.model.arrays import Bytes, Mask, Positions
from cluster_pdlp.model.names import Names

Scalar = TypeVar("Scalar", bound=np.generic)

MAX_NAME_BYTES = 4096
MAX_NAMES = 2**31 - 1
ABSENT = -1

_FNV_PRIME = 0x100000001B3
_GOLDEN_RATIO = 0x9E3779B97F4A7C15 - 2**64  # spreads the last bytes of a name over the high bits
# A slot holds a name's number in its low bits. The rest are bits of the hash, which settle nearly
# every collision without the cache miss of comparing the names.
_NUMBER_BITS = 31
_NUMBER_MASK = 2**_NUMBER_BITS - 1
_EMPTY = -1


class NameTable:
    """The names of a file's rows or columns, numbered from 0 as they first appear."""

    def __init__(self) -> None:
        self._size = 0
        self._data = np.zeros(0, np.uint8)
        self._offsets = np.zeros(1, np.int64)
        self._slots = np.full(1, _EMPTY)

    def __len__(self) -> int:
        return self._size

    def find(self, words: Words) -> Positions:
        """Return the number of each word in the table, or `ABSENT` if it is not there."""
        return self._look_up(words.chunk.array, words.starts, words.ends, insert=False)

    def add(self, words: Words) -> Positions:
        """Insert the words that are new to the table, and return the number of every word."""
        lengths = words.ends - words.starts
        words.reject(
            lengths > MAX_NAME_BYTES, f"a name is longer than {MAX_NAME_BYTES} bytes; shorten it"
        )
        most = self._size + len(words)
        if most > MAX_NAMES:
            raise words.error(0, f"the limit is {MAX_NAMES} rows or columns; reduce the problem")
        self._data = grown_to(self._data, self._offsets[self._size] + lengths.sum())
        self._offsets = grown_to(self._offsets, most + 1)
        if 2 * most > len(self._slots):
            self._rehash(1 << (2 * most).bit_length())
        return self._look_up(words.chunk.array, words.starts, words.ends, insert=True)

    def names(self, keep: Mask | None = None) -> Names:
        """Return all names, or those in `keep`."""
        offsets = self._offsets[: self._size + 1]
        data, lengths = self._data[: offsets[-1]], np.diff(offsets)
        if keep is not None:
            data, lengths = data[np.repeat(keep, lengths)], lengths[keep]
        return Names(data.copy(), np.append(0, np.cumsum(lengths)))

    def has_prefix(self, prefix: bytes) -> bool:
        """Whether any name in the table begins with `prefix`."""
        starts = self._offsets[: self._size][
            np.diff(self._offsets[: self._size + 1]) >= len(prefix)
        ]
        for position, byte in enumerate(prefix):
            starts = starts[self._data[starts + position] == byte]
        return bool(len(starts))

    def _rehash(self, slots: int) -> None:
        """Rebuild the table with `slots` slots. Each name keeps its number and its storage."""
        offsets = self._offsets[: self._size + 1]
        self._slots, self._size = np.full(slots, _EMPTY), 0
        self._look_up(self._data, offsets[:-1], offsets[1:], insert=True)

    def _look_up(self, text: Bytes, starts: Positions, ends: Positions, insert: bool) -> Positions:
        numbers = np.empty(len(starts), np.int64)
        self._size = _look_up(
            text, starts, ends, insert, self._slots, self._data, self._offsets, self._size, numbers
        )
        return numbers


def grown_to(array: NDArray[Scalar], size: int) -> NDArray[Scalar]:
    """Pad `array` with zeros to at least `size` entries, in amortised constant time per entry."""
    if size <= len(array):
        return array
    grown = np.zeros(max(size, 2 * len(array)), array.dtype)
    grown[: len(array)] = array
    return grown


@kernel
def _look_up(
    text: Bytes,
    starts: Positions,
    ends: Positions,
    insert: bool,
    slots: Positions,
    data: Bytes,
    offsets: Positions,
    size: int,
    numbers: Positions,
) -> int:
    """Find or insert words by linear probing, fill in `numbers`, and return the table's size.

    `slots` has a power-of-two length and always has an empty entry.
    """
    # Hashing first leaves a short probing loop, whose cache misses overlap.
    for k in range(len(starts)):
        numbers[k] = _hash(text, starts[k], ends[k])
    for k in range(len(starts)):
        start, length, code = starts[k], ends[k] - starts[k], numbers[k]
        slot = code & (len(slots) - 1)
        numbers[k] = ABSENT
        while slots[slot] != _EMPTY:
            if slots[slot] >> _NUMBER_BITS == code:
                number = slots[slot] & _NUMBER_MASK
                same_length = offsets[number + 1] - offsets[number] == length
                if same_length and _equal(text, start, data, offsets[number], length):
                    numbers[k] = number
                    break
            slot = (slot + 1) & (len(slots) - 1)
        if insert and numbers[k] == ABSENT:
            for i in range(length):
                data[offsets[size] + i] = text[start + i]
            offsets[size + 1] = offsets[size] + length
            slots[slot] = code << _NUMBER_BITS | size
            numbers[k] = size
            size += 1
    return size


@inlined
def _hash(text: Bytes, start: int, end: int) -> int:
    """Hash `text[start:end]` to 32 bits, in the style of FNV-1a."""
    code = end - start
    for at in range(start, end):
        code = (code ^ text[at]) * _FNV_PRIME
    return (code ^ code >> 32) * _GOLDEN_RATIO >> 32 & 0xFFFFFFFF


@inlined
def _equal(left: Bytes, left_start: int, right: Bytes, right_start: int, length: int) -> bool:
    same = 0
    while same < length and left[left_start + same] == right[right_start + same]:
        same += 1
    return same == length
