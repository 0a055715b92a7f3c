"""A shard's entries of the matrix, once they have arrived and have local numbers."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cluster_pdlp.exchange.halo import Halo
from cluster_pdlp.exchange.routing import deliver, rounds
from cluster_pdlp.exchange.transport import Array, Transport
from cluster_pdlp.kernels.products.sparse import Sparse
from cluster_pdlp.loading.numbering import Numbering
from cluster_pdlp.model.arrays import Indices
from cluster_pdlp.model.instance import NO_ENTRIES, Entries


class Side(NamedTuple):
    """The local rows or the local columns."""

    numbering: Numbering
    halo: Halo
    size: int  # with the ghosts


class Assembled(NamedTuple):
    """The matrix of a block, by rows, and what its local numbers stand for."""

    matrix: Sparse
    rows: Side
    columns: Side


def arrivals(
    transport: Transport, holders: Callable[[Indices, Indices], Indices], batches: Iterator[Entries]
) -> Iterator[Entries]:
    """Send each entry to the shard that `holders` names for it, and yield those that arrive."""
    if not transport.peers:
        return batches
    return (
        Entries(*deliver(transport, holders(batch.rows, batch.columns), *batch))
        for batch in rounds(transport, batches, NO_ENTRIES)
    )


def compressed(batches: list[tuple[Array, ...]], shape: tuple[int, int]) -> scipy.sparse.csr_array:
    """Add up batches of rows, columns and values, and empty the list."""
    fields = [list(field) for field in zip(*batches, strict=True)]
    batches.clear()
    if not fields:
        return scipy.sparse.csr_array(shape)
    rows, columns, values = (np.concatenate(fields.pop(0)) for _ in range(3))
    matrix = scipy.sparse.csr_array((values, (rows, columns)), shape)
    matrix.eliminate_zeros()
    return matrix


def connected(
    transport: Transport, numbering: Numbering, asked: list[Indices], mirrored: list[Indices]
) -> Side:
    """Link the ghosts, `asked` of each owner, and the lines that are `mirrored` on each peer."""
    edges = numbering.owned + np.cumsum([0, *map(len, asked)])
    ghosts = {owner: np.arange(*edges[owner : owner + 2]) for owner in range(transport.size)}
    shared = dict(enumerate(map(numbering.to_local, mirrored)))
    return Side(numbering, Halo(transport, ghosts, shared), int(edges[-1]))
