"""Loading the objective's term ½ xᵀ(Q + FᵀF)x.

F's rows go below A's as soft rows, and are cut with them. A row of Q goes to the owner of its
column. If it has only its diagonal entry, that becomes the column's curvature, and the other rows
make up the `Coupling`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cluster_pdlp.cutting.id_table import IdTable
from cluster_pdlp.exchange.halo import Halo
from cluster_pdlp.exchange.routing import by_rank, deliver, rounds
from cluster_pdlp.exchange.transport import Array, Transport
from cluster_pdlp.kernels.device import Device
from cluster_pdlp.kernels.products.lines import StoredLines
from cluster_pdlp.kernels.products.sparse import Sparse
from cluster_pdlp.loading.assembled import compressed, connected
from cluster_pdlp.loading.coupling import (
    NOISE,
    ROUNDING_OF_DATA,
    Convexity,
    Coupling,
    Defect,
    noisy_rows,
)
from cluster_pdlp.loading.numbering import Numbering
from cluster_pdlp.model.arrays import Indices, Vector, first
from cluster_pdlp.model.instance import NO_ENTRIES, Entries, Header, Locate, MatrixShare, Share

_ROUNDING_OF_A_SUM = 1e-12


def stacked(header: Header, share: Share) -> MatrixShare:
    """The share's entries of the matrix that has the rows of F below those of A."""
    return _Stacked(share, header.rows) if header.factor_rows else share


@dataclass(frozen=True)
class _Stacked:
    share: Share
    first_soft_row: int

    def entries(self, locate: Locate | None = None, fields: int = 3) -> Iterator[Entries]:
        yield from self.share.entries(locate, fields)
        for batch in self.share.factor_entries():
            yield batch._replace(rows=batch.rows + self.first_soft_row)


class LoadedRows(NamedTuple):
    """A shard's rows of Q, as of a minimisation, and what they show of its convexity."""

    curvature: Vector  # of each owned column
    coupling: Coupling | None  # which all shards have, or none
    convexity: Convexity


def load_rows(
    device: Device,
    transport: Transport,
    columns: Numbering,
    triangle: Iterator[Entries],
    sense: float,
) -> LoadedRows:
    """Assemble the rows of the owned `columns`, from each shard's part of Q's lower `triangle`."""
    Q, ids, halo = _assembled(transport, columns, triangle)
    Q.data *= sense
    diagonal = np.zeros(len(ids))
    own = diagonal[: columns.owned]
    own[:] = Q.diagonal()
    halo.broadcast(diagonal)
    largest = float(transport.gathered(np.array([own.max(initial=0.0)])).max())
    convexity, margins = _examined(Q, diagonal, ids, largest)

    coupled = np.diff(Q.indptr) > (own != 0)
    if not transport.anyone(bool(coupled.any())):
        return LoadedRows(own, None, convexity)
    Q.data[Q.indptr[:-1][~coupled & (own != 0)]] = 0
    Q.eliminate_zeros()
    lines = StoredLines(device, Sparse.of(Q))
    coupling = Coupling(device, lines, halo, len(ids), Q.nnz, coupled, margins * coupled)
    return LoadedRows(own * ~coupled, coupling, convexity)


def _assembled(
    transport: Transport, columns: Numbering, triangle: Iterator[Entries]
) -> tuple[scipy.sparse.csr_array, Indices, Halo]:
    """The owned rows, the user's number of each of their local columns, and the halo of those."""
    met = IdTable(columns.owned_ids())
    held: list[tuple[Array, ...]] = []
    for rows, ids, values in rounds(transport, triangle, NO_ENTRIES):
        off = rows != ids
        both = np.r_[rows, ids[off]], np.r_[ids, rows[off]], np.r_[values, values[off]]
        rows, ids, values = deliver(transport, columns.owners(both[0]), *both)
        held.append((met.numbers(rows), met.numbers(ids), values))
    ghosts = np.sort(met.ids[columns.owned :])
    order, parts = by_rank(columns.owners(ghosts), transport.size)
    ids = np.r_[columns.owned_ids(), ghosts[order]]
    asked = [ghosts[order[part]] for part in parts]
    _, halo, size = connected(transport, columns, asked, transport.all_to_all(asked))
    numbers = np.empty(size, np.int32)
    numbers[met.numbers(ids)] = np.arange(size)
    for at, (rows, others, values) in enumerate(held):
        held[at] = numbers[rows], numbers[others], values
    return compressed(held, (columns.owned, size)), ids, halo


def _examined(
    Q: scipy.sparse.csr_array, diagonal: Vector, ids: Indices, largest: float
) -> tuple[Convexity, Vector]:
    """What the rows show of convexity, and their `Coupling.margins`, given Q's `largest` entry."""
    own, noise = diagonal[: Q.shape[0]], NOISE * largest
    roots, noisy = np.sqrt(diagonal.clip(0) + noise), noisy_rows(Q, diagonal)
    sizes = scipy.sparse.csr_array((np.abs(Q.data), Q.indices, Q.indptr), Q.shape)
    dominant = bool(np.all(sizes @ np.ones_like(diagonal) <= (2 + _ROUNDING_OF_A_SUM) * own))
    sizes.data /= roots[Q.indices]
    sizes.data /= np.repeat(roots[: len(own)], np.diff(Q.indptr))  # now at most 1, if Q is convex
    defect = None
    if (j := first(diagonal < -noise)) is not None:
        defect = Defect(int(ids[j]), int(ids[j]), float(diagonal[j]))
    elif (k := first(sizes.data > 1 + 2 * ROUNDING_OF_DATA)) is not None:
        row = np.searchsorted(Q.indptr, k, "right") - 1
        defect = Defect(int(ids[row]), int(ids[Q.indices[k]]), float(Q.data[k]))
    magnitudes = (sizes @ np.ones_like(diagonal)).clip(1)
    return Convexity(defect, dominant), ROUNDING_OF_DATA * abs(own) * magnitudes + noise * noisy
