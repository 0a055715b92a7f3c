"""Sending what each shard has read to the shards that it belongs to."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike

from cluster_pdlp.exchange.transport import Array, Transport
from cluster_pdlp.model.arrays import Indices, Vector, first
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import Table
from cluster_pdlp.shard.layout import Layout


def route(
    transport: Transport,
    addressed: Iterable[tuple[Indices, Sequence[Array]]],
    dtypes: Sequence[DTypeLike],
) -> Iterator[tuple[Array, ...]]:
    """Deliver batches, each a destination rank for every element and some arrays of `dtypes`.

    All shards go in step, a batch each per round, which bounds the memory in flight and fixes the
    order of arrival.
    """
    batches = iter(addressed)
    nothing = np.empty(0, int), [np.empty(0, dtype) for dtype in dtypes]
    while transport.anyone((batch := next(batches, nothing)) is not nothing):
        destinations, arrays = batch
        edges = np.cumsum([0, *np.bincount(destinations, minlength=transport.size)])
        if np.any(destinations[1:] < destinations[:-1]):
            # NumPy sorts narrow integers by radix.
            order = np.argsort(destinations.astype(np.uint16), kind="stable")
            arrays = [array[order] for array in arrays]
        arrived = [
            transport.all_to_all([array[start:stop] for start, stop in pairwise(edges)])
            for array in arrays
        ]
        yield from (parcel for parcel in zip(*arrived, strict=True) if len(parcel[0]))


def fill_owned(transport: Transport, layout: Layout, table: Table, out: Sequence[Vector]) -> None:
    """Fill the owned entries of `out`, a vector per field, from all shards' parts of a table."""
    addressed = ((layout.owners(ids), (ids, *fields)) for ids, fields in table.batches())
    arrivals = np.zeros(layout.owned, np.int32)
    for ids, *fields in route(transport, addressed, [np.int64, *[np.float64] * len(out)]):
        positions = layout.to_local(ids)
        np.add.at(arrivals, positions, np.int32(1))
        for vector, field in zip(out, fields, strict=True):
            vector[positions] = field
    if (position := first(arrivals != 1)) is not None:
        index = layout.to_global(np.array([position]))[0]
        fault = "is missing" if arrivals[position] == 0 else "appears more than once"
        raise InputError(
            f"{table.source}: {layout.kind} {index} {fault}; each of 0 to "
            f"{layout.chunks.size - 1} must appear exactly once"
        )
