"""Sending the elements of arrays to the shards that they belong to.

All shards call these functions together. A stream goes in rounds of one batch from each shard,
which bounds the memory in flight and fixes the order of arrival.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from cluster_pdlp.exchange.transport import Array, Transport
from cluster_pdlp.jit import kernel
from cluster_pdlp.model.arrays import Indices

T = TypeVar("T")


def rounds(transport: Transport, batches: Iterable[T], nothing: T) -> Iterator[T]:
    """Yield this shard's batches, and then `nothing` for as long as any other shard has more."""
    remaining = iter(batches)
    while transport.anyone((batch := next(remaining, nothing)) is not nothing):
        yield batch


def deliver(transport: Transport, ranks: Indices, *arrays: Array) -> list[Array]:
    """Send each element of `arrays` to its rank, and return those that arrive, by sender."""
    if not transport.peers:
        return list(arrays)
    order, parts = by_rank(ranks, transport.size)
    return deliver_parts(transport, parts, *(array.take(order) for array in arrays))


def deliver_parts(transport: Transport, parts: list[slice], *arrays: Array) -> list[Array]:
    """Send each rank its slice of `arrays`, and return the elements that arrive, by sender."""
    return list(map(np.concatenate, _parcels(transport, parts, arrays)))


def ask(
    transport: Transport, ranks: Indices, answer: Callable[..., Array], *questions: Array
) -> Array:
    """Have each element of `questions` answered at its rank, and return the answers in order.

    `answer` is called once on each shard, with all the elements that have arrived there.
    """
    if not transport.peers:
        return answer(*questions)
    order, parts = by_rank(ranks, transport.size)
    parcels = _parcels(transport, parts, [question.take(order) for question in questions])
    given = answer(*map(np.concatenate, parcels))
    replies = np.split(given, np.cumsum([len(parcel) for parcel in parcels[0][:-1]]))
    asked = [peer for peer in transport.peers if parts[peer].stop > parts[peer].start]
    answers = np.empty(len(ranks), given.dtype)
    for part, reply in zip(parts, transport.all_to_all(replies, asked), strict=True):
        answers[order[part]] = reply
    return answers


def by_rank(ranks: Indices, size: int) -> tuple[Indices, list[slice]]:
    """The index that sorts elements stably by rank, and each rank's slice of the sorted ones."""
    order, stops = np.empty(len(ranks), np.int64), np.zeros(size, np.int64)
    _counting_sort(np.require(ranks, np.uint16, ["C", "W"]), stops, order)
    return order, slices(stops)


def slices(stops: Indices) -> list[slice]:
    """The consecutive slices that end at `stops`."""
    return [slice(start, stop) for start, stop in pairwise([0, *stops.tolist()])]


def _parcels(
    transport: Transport, parts: list[slice], arrays: Sequence[Array]
) -> list[list[Array]]:
    """Send each rank its slice of `arrays`, and return each array's parcels from each sender."""
    senders = transport.senders([part.stop > part.start for part in parts])
    return [transport.all_to_all([array[part] for part in parts], senders) for array in arrays]


@kernel
def _counting_sort(ranks: Array, stops: Indices, order: Indices) -> None:
    """Fill `order`, and turn the zeros in `stops` into the ends of the ranks' slices."""
    for k in range(len(ranks)):
        stops[ranks[k]] += 1
    total = 0
    for rank in range(len(stops)):
        stops[rank], total = total, total + stops[rank]
    for k in range(len(ranks)):
        order[np.uint64(stops[ranks[k]])] = k
        stops[ranks[k]] += 1
