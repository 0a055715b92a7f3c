"""Building a shard's block from the shares that all shards read."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cluster_pdlp.cutting.cost import Loads
from cluster_pdlp.cutting.fine_cut import FineCut, Found, find_cut
from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.kernels.device import Device
from cluster_pdlp.kernels.hashing import digest
from cluster_pdlp.kernels.products.lines import ScatteredLines, StoredLines, columns_of
from cluster_pdlp.kernels.vectors import compacted
from cluster_pdlp.loading.assembled import Assembled
from cluster_pdlp.loading.block import Axis, Block
from cluster_pdlp.loading.by_chunks.assembly import assemble_by_chunks
from cluster_pdlp.loading.by_chunks.chunks import Grid
from cluster_pdlp.loading.by_chunks.plan import Plan, agree_on_plan, count_entries
from cluster_pdlp.loading.by_lines.assembly import assemble_by_lines
from cluster_pdlp.loading.fingerprint import fields_fingerprint, quadratic_fingerprint
from cluster_pdlp.loading.footprint import Footprint, MemoryLimit, require_fit
from cluster_pdlp.loading.numbering import Numbering
from cluster_pdlp.loading.quadratic import load_rows, stacked
from cluster_pdlp.loading.reordering import reordered
from cluster_pdlp.loading.vectors import fill_owned, prefetching, without
from cluster_pdlp.model.arrays import NO_LINES, Indices, Mask, Vector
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
        self.header = header.stacked
        self._users_header = header
        self._transport = transport
        self._share, self._matrix = share, stacked(header, share)
        self._fingerprint_terms: list[int] = []
        self._plan: Plan | None = None

    def cut_into_chunks(self) -> Loads | None:
        """Plan the cut into chunks. Shard 0 returns its loads."""
        grid = Grid.of(self.header, self._transport.size)
        self._plan, loads = agree_on_plan(self._transport, grid, count_entries(grid, self._matrix))
        return loads

    def find_fine_cut(self, working: Mask | None = None) -> Found:
        """Compute a fine cut, for all lines or for those marked `working` at their homes."""
        return find_cut(self._transport, self.header, self._matrix, self._transport.size, working)

    def load(self, device: Device, limit: MemoryLimit, cut: FineCut | None) -> LoadedBlock:
        """Assemble this shard's block under `cut`, or else under the cut into chunks."""
        transport, header, share = self._transport, self.header, self._share
        matrix, row_side, column_side = (
            self._by_lines(cut) if cut else self._by_chunks(device, limit)
        )
        soft = self._soft_rows(row_side.numbering)
        row_bounds = [*map(compacted, self._read(row_side.numbering, share.rows, soft))]
        cost, *column_bounds = self._read(column_side.numbering, share.columns)
        column_bounds = [*map(compacted, column_bounds)]
        if header.maximize:
            np.negative(cost, out=cost)

        stored = StoredLines(device, matrix)
        rows = Axis(device, row_side.numbering, row_side.halo, stored, *row_bounds, soft=soft)
        # A GPU makes its own transpose, so the host needs none.
        across = (ScatteredLines if limit.gpu_memory else columns_of)(stored, column_side.size)
        columns = Axis(device, column_side.numbering, column_side.halo, across, *column_bounds)
        sense = -1.0 if header.maximize else 1.0
        block = Block(rows, columns, cost, sense, matrix.nonzeros, transport)
        if self._users_header.is_quadratic:
            block = self._with_quadratic_term(block)
        ghosts = rows.size - rows.owned + columns.size - columns.owned
        footprint = Footprint(matrix.nonzeros, rows.owned, columns.owned, ghosts)
        if coupling := block.coupling:  # which no cut has counted
            nonzeros, ghosts = matrix.nonzeros + coupling.nonzeros, ghosts + coupling.size
            footprint = replace(footprint, nonzeros=nonzeros, ghosts=ghosts - columns.owned)
            require_fit(header, footprint, transport.size, limit)
        return LoadedBlock(block, sum(self._fingerprint_terms), limit.spare(footprint))

    def _by_lines(self, cut: FineCut) -> Assembled:
        with prefetching(self._fingerprinted(self._matrix.entries())) as batches:
            return assemble_by_lines(self._transport, cut, batches)

    def _by_chunks(self, device: Device, limit: MemoryLimit) -> Assembled:
        if not self._plan:
            self.cut_into_chunks()
        plan = self._plan
        assert plan
        require_fit(self.header, plan.footprint(), self._transport.size, limit)
        with prefetching(self._fingerprinted(self._matrix.entries(plan.locate_entries))) as batches:
            assembled = assemble_by_chunks(self._transport, self.header, plan, batches)
        # Reordering needs a second copy of the matrix for a while, which is less than packing does.
        if self._transport.peers or plan.footprint().fast_bytes(limit.threads) > limit.memory:
            return assembled
        return reordered(device, assembled)

    def _soft_rows(self, rows: Numbering) -> Indices:
        header = self._users_header
        return np.flatnonzero(rows.owned_ids() >= header.rows) if header.factor_rows else NO_LINES

    def _with_quadratic_term(self, block: Block) -> Block:
        rows, columns = block.rows, block.columns
        triangle = self._fingerprinted(self._share.quadratic_entries(), quadratic_fingerprint)
        with prefetching(triangle) as batches:
            columns.curvature, coupling, convexity = load_rows(
                block.device, self._transport, columns.numbering, batches, block.sense
            )
        rows.curvature = np.zeros(rows.owned)
        rows.curvature[rows.soft] = 1.0
        soft = self._users_header.factor_rows > 0
        return replace(block, has_soft_rows=soft, coupling=coupling, convexity=convexity)

    def _read(self, numbering: Numbering, table: Table, soft: Indices = NO_LINES) -> list[Vector]:
        vectors = [np.empty(numbering.owned) for _ in range(len(table.fields))]
        fill_owned(self._transport, numbering, table, vectors, soft)
        ids, *fields = without(soft, numbering.owned_ids(), *vectors)
        self._fingerprint_terms.append(fields_fingerprint(numbering.kind, ids, fields))
        return vectors

    def _fingerprinted(
        self,
        batches: Iterator[Entries],
        term: Callable[[Entries], int] = lambda batch: digest(*batch),
    ) -> Iterator[Entries]:
        for batch in batches:
            self._fingerprint_terms.append(term(batch))
            yield batch
