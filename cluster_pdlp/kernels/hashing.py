"""Hashes of entries and of names, which do not depend on the input's order or its sharding."""

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from cluster_pdlp.jit import inlined, kernel, span
from cluster_pdlp.model.arrays import Bytes, Indices, Vector, read_only

NO_NAME = 0  # the hash of an empty name


def digest(rows: Indices, columns: Indices, values: Vector) -> int:
    """Hash a set of (row, column, value) entries, as the sum of their hashes modulo 2^64.

    A problem's fingerprint is a sum of such digests. It is stored, so the hash must not change.
    """
    return int(_digest(read_only(rows), read_only(columns), read_only(values.view(np.uint64))))


def name_hashes(data: Bytes, offsets: Indices) -> Indices:
    """Hash each of the names that `offsets` delimit in `data`."""
    hashes = np.empty(len(offsets) - 1, np.uint64)
    _hash_names(read_only(data), read_only(offsets.astype(np.int64, copy=False)), hashes)
    return hashes.view(np.int64)


@kernel
def _hash_names(data: Bytes, offsets: Indices, hashes: NDArray[np.uint64]) -> None:
    for name in range(len(hashes)):
        bits = uint64(NO_NAME)
        for k in span(offsets[name], offsets[name + 1]):
            bits = _mix(bits + uint64(data[k]))
        hashes[name] = bits


@kernel
def _digest(rows: Indices, columns: Indices, bits: NDArray[np.uint64]) -> int:
    """Add up the entries' hashes, given the values' bit patterns as `bits`."""
    total = uint64(0)
    for k in span(0, len(bits)):
        value = bits[k] if bits[k] << uint64(1) else uint64(0)  # −0 is 0
        total += _mix(_mix(_mix(uint64(rows[k])) + uint64(columns[k])) + value)
    return total


@inlined
def _mix(bits: int) -> int:
    """Scramble 64 bits with the SplitMix64 function."""
    bits += uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return bits ^ (bits >> uint64(31))
