"""Sending the elements of arrays to the shards that they belong to.

All shards call these functions together. A stream goes in rounds of one batch from each shard,
which bounds the memory in flight and fixes the order of arrival.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from cluster_pdlp.exchange.transport import Array, Transport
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
    _, parcels = _sent(transport, ranks, arrays)
    return list(map(np.concatenate, parcels))


def ask(
    transport: Transport, ranks: Indices, answer: Callable[..., Array], *questions: Array
) -> Array:
    """Have each element of `questions` answered at its rank, and return the answers in order.

    `answer` is called once on each shard, with all the elements that have arrived there.
    """
    if not transport.peers:
        return answer(*questions)
    order, parcels = _sent(transport, ranks, questions)
    given = answer(*map(np.concatenate, parcels))
    replies = np.split(given, np.cumsum([len(parcel) for parcel in parcels[0][:-1]]))
    answers = np.empty(len(ranks), given.dtype)
    answers[order] = np.concatenate(transport.all_to_all(replies))
    return answers


def by_rank(ranks: Indices, size: int) -> tuple[Indices | slice, list[slice]]:
    """The index that sorts elements by rank, and each rank's slice of the sorted ones."""
    order: Indices | slice = slice(None)
    if np.any(ranks[1:] < ranks[:-1]):
        narrow = ranks.astype(np.uint8 if size <= 256 else np.uint16)
        order = np.argsort(narrow, kind="stable")  # by radix, being narrow
    edges = np.searchsorted(ranks[order], np.arange(size + 1))
    return order, [slice(start, stop) for start, stop in pairwise(edges)]


def _sent(
    transport: Transport, ranks: Indices, arrays: Sequence[Array]
) -> tuple[Indices | slice, list[list[Array]]]:
    """The order in which the elements have left, and each array's parcels from each sender."""
    order, parts = by_rank(ranks, transport.size)
    ordered = (array[order] for array in arrays)
    return order, [transport.all_to_all([array[part] for part in parts]) for array in ordered]
