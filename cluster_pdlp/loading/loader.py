"""Building a shard's block from the shares that all shards read."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cluster_pdlp.cutting.cost import Loads
from cluster_pdlp.cutting.fine_cut import FineCut, Found, find_cut
from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.kernels.device import Device
from cluster_pdlp.kernels.hashing import digest
from cluster_pdlp.kernels.lines import ScatteredLines, StoredLines, columns_of
from cluster_pdlp.kernels.vectors import compacted
from cluster_pdlp.loading.assembled import Assembled
from cluster_pdlp.loading.block import Axis, Block
from cluster_pdlp.loading.by_chunks.assembly import assemble_by_chunks
from cluster_pdlp.loading.by_chunks.chunks import Grid
from cluster_pdlp.loading.by_chunks.plan import Plan, agree_on_plan, count_entries
from cluster_pdlp.loading.by_lines.assembly import assemble_by_lines
from cluster_pdlp.loading.fingerprint import fields_fingerprint
from cluster_pdlp.loading.footprint import Footprint, MemoryLimit, require_fit
from cluster_pdlp.loading.numbering import Numbering
from cluster_pdlp.loading.reordering import reordered
from cluster_pdlp.loading.vectors import fill_owned, prefetching
from cluster_pdlp.model.arrays import Mask, Vector
from cluster_pdlp.model.instance import Entries, Header, Share, Table


class LoadedBlock(NamedTuple):
    """A shard's block, and what was learned while loading it."""

    block: Block
    fingerprint: int  # this shard's term of the problem's
    spare_bytes: int  # of the shard's memory, while it solves without a packed matrix


class Loader:
    """Cuts a problem into chunks or finely, and loads it under either cut.

    All shards make theirs, and call its methods, together.
    """

    def __init__(self, transport: Transport, header: Header, share: Share) -> None:
        self.header = header
        self._transport = transport
        self._share = share
        self._fingerprint_terms: list[int] = []
        self._plan: Plan | None = None

    def cut_into_chunks(self) -> Loads | None:
        """Plan the cut into chunks. Shard 0 returns its loads."""
        grid = Grid.of(self.header, self._transport.size)
        self._plan, loads = agree_on_plan(self._transport, grid, count_entries(grid, self._share))
        return loads

    def find_fine_cut(self, working: Mask | None = None) -> Found:
        """Compute a fine cut, for all lines or for those marked `working` at their homes."""
        return find_cut(self._transport, self.header, self._share, self._transport.size, working)

    def load(self, device: Device, limit: MemoryLimit, cut: FineCut | None) -> LoadedBlock:
        """Assemble this shard's block under `cut`, or else under the cut into chunks."""
        transport, header, share = self._transport, self.header, self._share
        matrix, row_side, column_side = (
            self._by_lines(cut) if cut else self._by_chunks(device, limit)
        )
        row_bounds = [*map(compacted, self._read(row_side.numbering, share.rows))]
        cost, *column_bounds = self._read(column_side.numbering, share.columns)
        column_bounds = [*map(compacted, column_bounds)]
        if header.maximize:
            np.negative(cost, out=cost)

        stored = StoredLines(device, matrix)
        rows = Axis(device, row_side.numbering, row_side.halo, stored, *row_bounds)
        # A GPU makes its own transpose, so the host needs none.
        across = (ScatteredLines if limit.gpu_memory else columns_of)(stored, column_side.size)
        columns = Axis(device, column_side.numbering, column_side.halo, across, *column_bounds)
        sense = -1.0 if header.maximize else 1.0
        block = Block(rows, columns, cost, sense, matrix.nonzeros, transport)
        ghosts = rows.size - rows.owned + columns.size - columns.owned
        footprint = Footprint(matrix.nonzeros, rows.owned, columns.owned, ghosts)
        return LoadedBlock(block, sum(self._fingerprint_terms), limit.spare(footprint))

    def _by_lines(self, cut: FineCut) -> Assembled:
        with prefetching(self._fingerprinted(self._share.entries())) as batches:
            return assemble_by_lines(self._transport, cut, batches)

    def _by_chunks(self, device: Device, limit: MemoryLimit) -> Assembled:
        if not self._plan:
            self.cut_into_chunks()
        plan = self._plan
        assert plan
        require_fit(self.header, plan.footprint(), self._transport.size, limit)
        with prefetching(self._fingerprinted(self._share.entries(plan.locate_entries))) as batches:
            assembled = assemble_by_chunks(self._transport, self.header, plan, batches)
        # Reordering needs a second copy of the matrix for a while, which is less than packing does.
        if self._transport.peers or plan.footprint().fast_bytes(limit.threads) > limit.memory:
            return assembled
        return reordered(device, assembled)

    def _read(self, numbering: Numbering, table: Table) -> list[Vector]:
        vectors = [np.empty(numbering.owned) for _ in range(len(table.fields))]
        fill_owned(self._transport, numbering, table, vectors)
        term = fields_fingerprint(numbering.kind, numbering.owned_ids(), vectors)
        self._fingerprint_terms.append(term)
        return vectors

    def _fingerprinted(self, batches: Iterator[Entries]) -> Iterator[Entries]:
        for batch in batches:
            self._fingerprint_terms.append(digest(*batch))
            yield batch
