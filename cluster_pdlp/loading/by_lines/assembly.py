"""Assembling a shard's matrix from entries whose lines it has not met before."""

from collections.abc import Iterator

import numpy as np

from cluster_pdlp.cutting.fine_cut import FineCut
from cluster_pdlp.cutting.id_table import IdTable
from cluster_pdlp.exchange.routing import by_rank
from cluster_pdlp.exchange.transport import Array, Transport
from cluster_pdlp.kernels.products.sparse import Sparse
from cluster_pdlp.loading.assembled import Assembled, Side, arrivals, compressed, connected
from cluster_pdlp.loading.by_lines.numbering import ListedNumbering
from cluster_pdlp.loading.locality import is_scattered
from cluster_pdlp.model.instance import Entries, Kind


def assemble_by_lines(transport: Transport, cut: FineCut, batches: Iterator[Entries]) -> Assembled:
    """Send the entries in `batches` to their holders, and build this shard's matrix of its own."""
    rows, columns = _Lines(transport, cut, "row"), _Lines(transport, cut, "column")
    held: list[tuple[Array, ...]] = [
        (rows.met.numbers(batch.rows), columns.met.numbers(batch.columns), batch.values)
        for batch in arrivals(transport, cut.holders, batches)
    ]
    scattered = [
        is_scattered([(i, j) for i, j, _ in held], len(rows.owned), len(columns.owned)),
        is_scattered([(j, i) for i, j, _ in held], len(columns.owned), len(rows.owned)),
    ]
    row_side, row_numbers = rows.arrange(by_cluster=any(scattered))
    column_side, column_numbers = columns.arrange(by_cluster=any(scattered))
    del rows, columns
    for at, (i, j, values) in enumerate(held):
        held[at] = row_numbers[i], column_numbers[j], values
    matrix = compressed(held, (row_side.size, column_side.size))
    by_rows = Sparse.of(matrix)
    return Assembled(by_rows, row_side, column_side)


class _Lines:
    """The rows or the columns that a shard owns, followed by those that its entries bring."""

    def __init__(self, transport: Transport, cut: FineCut, kind: Kind) -> None:
        self._transport, self._cut, self._kind = transport, cut, kind
        self.owned, self._clusters = cut.owned_here(kind)
        self.met = IdTable(self.owned)

    def arrange(self, by_cluster: bool) -> tuple[Side, Array]:
        """Give the lines their local numbers, and return those by the numbers in `met`.

        They stay in the user's order, unless each cluster's lines are to lie together.
        """
        transport, owned = self._transport, self.owned
        ghosts = np.sort(self.met.ids[len(owned) :])
        order, parts = by_rank(self._cut.owners(self._kind, ghosts), transport.size)
        ghosts = ghosts[order]
        asked = [ghosts[part] for part in parts]
        mirrored = transport.all_to_all(asked)
        shared = np.zeros(len(owned), bool)
        shared[self.met.numbers(np.concatenate(mirrored))] = True
        keys = (self._clusters, shared) if by_cluster else (shared,)
        in_order = np.r_[np.lexsort(keys), self.met.numbers(ghosts)]
        numbers = np.empty(len(in_order), np.int32)
        numbers[in_order] = np.arange(len(numbers))
        private = len(owned) - int(np.count_nonzero(shared))
        numbering = ListedNumbering(self._kind, self._cut, owned, numbers[: len(owned)], private)
        return connected(transport, numbering, asked, mirrored), numbers
