"""Moving batches between the shard that reads or writes them and the shards that they belong to.

All shards go in step, a batch each per round, which bounds the memory in flight and fixes the
order of arrival.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from cluster_pdlp.exchange.transport import Array, Transport
from cluster_pdlp.loading.numbering import Numbering
from cluster_pdlp.model.arrays import Indices, Vector
from cluster_pdlp.model.instance import CoverageCheck, Table

T = TypeVar("T")

_BATCHES_AHEAD = 3
_NO_IDS = np.empty(0, np.int64)


@contextmanager
def prefetching(batches: Iterator[T]) -> Iterator[Iterator[T]]:
    """Give an iterator over `batches` that reads the next few on another thread.

    The context ends that thread. Left to the garbage collector, the wait for it could deadlock.
    """

    def prefetched() -> Iterator[T]:
        pending = deque(reader.submit(next, batches, None) for _ in range(_BATCHES_AHEAD))
        while (batch := pending.popleft().result()) is not None:
            pending.append(reader.submit(next, batches, None))
            yield batch

    with ThreadPoolExecutor(1, "cluster-pdlp-reader") as reader:
        yield prefetched()


def route(
    transport: Transport,
    addressed: Iterable[tuple[Indices, Sequence[Array]]],
    dtypes: Sequence[DTypeLike],
) -> Iterator[tuple[Array, ...]]:
    """Send each element to its rank, and yield the batches that arrive at this shard.

    A batch of `addressed` is a rank for every element, and arrays of `dtypes` with the elements.
    """
    nothing = _NO_IDS, [np.empty(0, dtype) for dtype in dtypes]
    for destinations, arrays in _rounds(transport, addressed, nothing):
        order, parts = _by_rank(destinations, transport.size)
        ordered = (array[order] for array in arrays)
        arrived = [transport.all_to_all([array[part] for part in parts]) for array in ordered]
        yield from (parcel for parcel in zip(*arrived, strict=True) if len(parcel[0]))


def fill_owned(
    transport: Transport, numbering: Numbering, table: Table, out: Sequence[Vector]
) -> None:
    """Fill the owned entries of `out`, a vector per field, from all shards' parts of a table."""
    coverage = CoverageCheck(table, numbering.kind, numbering.owned)
    with prefetching(table.batches(numbering.locate)) as batches:
        parcels: Iterable[Sequence[Any]] = ((ids, *fields) for ids, fields in batches)
        if transport.peers:
            addressed = ((numbering.owners(parcel[0]), parcel) for parcel in parcels)
            parcels = route(transport, addressed, [np.int64, *[np.float64] * len(out)])
        for ids, *fields in parcels:
            positions = numbering.to_local(ids)
            coverage.mark(positions)
            for vector, field in zip(out, fields, strict=True):
                vector[positions] = field
    coverage.require_all(numbering.to_global)


def fetch_owned(
    transport: Transport,
    numbering: Numbering,
    batches: Iterable[tuple[Indices, T]],
    vectors: Sequence[Vector],
) -> Iterator[tuple[Indices, T, list[Vector]]]:
    """Yield each batch of global numbers with those lines' entries of the owners' `vectors`."""
    nothing: tuple[Indices, T | None] = _NO_IDS, None
    for ids, payload in _rounds(transport, batches, nothing):
        order, parts = _by_rank(numbering.owners(ids), transport.size)
        ordered = ids[order]
        asked = list(
            map(numbering.to_local, transport.all_to_all([ordered[part] for part in parts]))
        )
        fields = [np.empty(len(ids)) for _ in vectors]
        for field, vector in zip(fields, vectors, strict=True):
            field[order] = np.concatenate(transport.all_to_all([vector[at] for at in asked]))
        if payload is not None:
            yield ids, payload, fields


def _rounds(transport: Transport, batches: Iterable[T], nothing: T) -> Iterator[T]:
    """Yield this shard's batches, and then `nothing` for as long as any other shard has more."""
    remaining = iter(batches)
    while transport.anyone((batch := next(remaining, nothing)) is not nothing):
        yield batch


def _by_rank(destinations: Indices, size: int) -> tuple[Indices | slice, list[slice]]:
    """The index that sorts elements by destination, and each rank's slice of the sorted ones."""
    order: Indices | slice = slice(None)
    if np.any(destinations[1:] < destinations[:-1]):
        order = np.argsort(destinations.astype(np.uint16), kind="stable")  # by radix, being narrow
    edges = np.searchsorted(destinations[order], np.arange(size + 1))
    return order, [slice(start, stop) for start, stop in pairwise(edges)]
