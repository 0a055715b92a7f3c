"""Loading the objective's term ½ xᵀ(Q + FᵀF)x.

F's rows go below A's as soft rows, and are cut with them. A row of Q goes to the owner of its
column. If it has only its diagonal entry, that becomes the column's curvature, and the other rows
make up the `Coupling`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cluster_pdlp.exchange.routing import by_rank, deliver, rounds
from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.kernels.device import Device
from cluster_pdlp.kernels.lines import StoredLines
from cluster_pdlp.kernels.sparse import Sparse
from cluster_pdlp.loading.assembled import connected
from cluster_pdlp.loading.coupling import ROUNDING_OF_DATA, Convexity, Coupling, Defect
from cluster_pdlp.loading.numbering import Numbering
from cluster_pdlp.model.arrays import Indices, Vector, first
from cluster_pdlp.model.instance import NO_ENTRIES, Entries, Locate, Share, Table

_ROUNDING_OF_A_SUM = 1e-12


class StackedShare:
    """A `Share` whose matrix has the rows of F, from `first_soft_row` on, below those of A."""

    def __init__(self, share: Share, first_soft_row: int) -> None:
        self._share, self._first_soft_row = share, first_soft_row
        self.quadratic_entries = share.quadratic_entries

    @property
    def rows(self) -> Table:
        return self._share.rows

    @property
    def columns(self) -> Table:
        return self._share.columns

    def entries(self, locate: Locate | None = None, fields: int = 3) -> Iterator[Entries]:
        yield from self._share.entries(locate, fields)
        for batch in self._share.factor_entries():
            yield batch._replace(rows=batch.rows + self._first_soft_row)

    def factor_entries(self) -> Iterator[Entries]:
        return iter(())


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
    rows, ids, values = _owned_entries(transport, columns, triangle)
    ids, positions = np.unique(ids, return_inverse=True)
    owners = columns.owners(ids)
    mine, numbers = owners == transport.rank, np.empty_like(ids)
    order, parts = by_rank(owners[~mine], transport.size)
    ghosts = np.flatnonzero(~mine)[order]
    numbers[mine], numbers[ghosts] = (
        columns.to_local(ids[mine]),
        columns.owned + np.arange(len(ghosts)),
    )
    asked = [ids[ghosts[part]] for part in parts]
    _, halo, size = connected(transport, columns, asked, transport.all_to_all(asked))
    Q = scipy.sparse.csr_array((sense * values, (rows, numbers[positions])), (columns.owned, size))
    del rows, positions, values
    Q.eliminate_zeros()

    diagonal = np.zeros(size)
    own = diagonal[: columns.owned]
    own[:] = Q.diagonal()
    halo.broadcast(diagonal)
    all_ids = np.r_[columns.owned_ids(), ids[ghosts]]
    magnitudes = abs(Q)
    dominant = magnitudes.sum(axis=1) <= (2 + _ROUNDING_OF_A_SUM) * own
    convexity = Convexity(_defect(Q, diagonal, all_ids), bool(dominant.all()))

    coupled = np.diff(Q.indptr) > (own != 0)
    if not transport.anyone(bool(coupled.any())):
        return LoadedRows(own, None, convexity)
    roots = np.sqrt(diagonal.clip(0))
    margins = ROUNDING_OF_DATA * roots[: len(own)] * (magnitudes @ (1 / np.where(roots, roots, 1)))
    Q.data[Q.indptr[:-1][~coupled & (own != 0)]] = 0
    Q.eliminate_zeros()
    lines = StoredLines(device, Sparse.of(Q))
    coupling = Coupling(device, lines, halo, size, Q.nnz, coupled, margins * coupled)
    return LoadedRows(own * ~coupled, coupling, convexity)


def _owned_entries(
    transport: Transport, columns: Numbering, triangle: Iterator[Entries]
) -> Entries:
    """The entries of both triangles in the owned rows, which alone have local numbers."""
    held = [NO_ENTRIES]
    for rows, ids, values in rounds(transport, triangle, NO_ENTRIES):
        off = rows != ids
        both = np.r_[rows, ids[off]], np.r_[ids, rows[off]], np.r_[values, values[off]]
        rows, ids, values = deliver(transport, columns.owners(both[0]), *both)
        held.append(Entries(columns.to_local(rows), ids, values))
    return Entries(*map(np.concatenate, zip(*held, strict=True)))


def _defect(Q: scipy.sparse.csr_array, diagonal: Vector, ids: Indices) -> Defect | None:
    """A negative diagonal entry, or else an entry that is too large for its two diagonal ones."""
    if (j := first(diagonal < 0)) is not None:
        return Defect(int(ids[j]), int(ids[j]), float(diagonal[j]))
    entries, roots = Q.tocoo(), np.sqrt(diagonal)
    limits = (1 + 2 * ROUNDING_OF_DATA) * roots[entries.row] * roots[entries.col]
    if (k := first(abs(entries.data) > limits)) is None:
        return None
    return Defect(int(ids[entries.row[k]]), int(ids[entries.col[k]]), float(entries.data[k]))
