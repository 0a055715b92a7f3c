"""Moving vectors' entries between the shard that reads or writes them and their owner."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from cluster_pdlp.exchange.routing import ask, deliver, rounds
from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.loading.numbering import Numbering
from cluster_pdlp.model.arrays import NO_LINES, Floats, Indices, Vector
from cluster_pdlp.model.instance import CoverageCheck, Listing, Table

T = TypeVar("T")

_BATCHES_AHEAD = 3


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


def fill_owned(
    transport: Transport,
    numbering: Numbering,
    table: Table,
    out: Sequence[Floats],
    unlisted: Indices = NO_LINES,
) -> None:
    """Fill the owned entries of `out`, a vector per field, from all shards' parts of a table.

    The lines with the local numbers `unlisted` are not in the table, and get zeros.
    """
    coverage = CoverageCheck(table, numbering.kind, numbering.owned)
    coverage.mark(unlisted)
    for vector in out:
        vector[unlisted] = 0
    update_owned(transport, numbering, table, out, coverage.mark)
    coverage.require_all(numbering.to_global)


def update_owned(
    transport: Transport,
    numbering: Numbering,
    table: Table,
    out: Sequence[Floats],
    on_arrival: Callable[[Indices], None] = lambda positions: None,
) -> None:
    """Overwrite those owned entries of `out` that any shard's part of a table lists."""
    nothing = Listing(NO_LINES, (np.empty(0),) * len(out))
    with prefetching(table.batches(numbering.locate)) as batches:
        for batch in rounds(transport, batches, nothing):
            ids, *fields = deliver(transport, numbering.owners(batch.ids), batch.ids, *batch.fields)
            on_arrival(positions := numbering.to_local(ids))
            for vector, field in zip(out, fields, strict=True):
                vector[positions] = field


def without(unlisted: Indices, *vectors: Any) -> list[Any]:
    """The `vectors` without their entries at `unlisted`. They are not copied if there are none."""
    return [np.delete(vector, unlisted) if len(unlisted) else vector for vector in vectors]


def fetch_owned(
    transport: Transport,
    numbering: Numbering,
    batches: Iterable[tuple[Indices, T]],
    vectors: Sequence[Vector],
) -> Iterator[tuple[Indices, T, list[Vector]]]:
    """Yield each batch of global numbers with those lines' entries of the owners' `vectors`."""
    nothing: tuple[Indices, T | None] = NO_LINES, None
    for ids, payload in rounds(transport, batches, nothing):
        owners = numbering.owners(ids)
        positions = ask(transport, owners, numbering.to_local, ids)
        fields = [ask(transport, owners, vector.take, positions) for vector in vectors]
        if payload is not None:
            yield ids, payload, fields
