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
from cluster_pdlp.loading.assembled import Assembled
from cluster_pdlp.loading.by_chunks.assembly import assemble_by_chunks
from cluster_pdlp.loading.by_chunks.chunks import Grid
from cluster_pdlp.loading.by_chunks.plan import Plan, agree_on_plan, count_entries
from cluster_pdlp.loading.by_lines.assembly import assemble_by_lines
from cluster_pdlp.loading.data import Data
from cluster_pdlp.loading.fingerprint import quadratic_fingerprint
from cluster_pdlp.loading.footprint import Footprint, MemoryLimit, require_fit
from cluster_pdlp.loading.numbering import Numbering
from cluster_pdlp.loading.operator import Axis, Operator
from cluster_pdlp.loading.quadratic import load_rows, stacked
from cluster_pdlp.loading.reordering import reordered
from cluster_pdlp.loading.vectors import fill_owned, prefetching
from cluster_pdlp.model.arrays import NO_LINES, Indices
from cluster_pdlp.model.instance import Entries, Header, Share
from cluster_pdlp.model.tuning import Tuning


class LoadedOperator(NamedTuple):
    """A shard's operator, and what was learned while loading it."""

    operator: Operator
    fingerprint: int  # this shard's term for the entries
    held_bytes: int  # while the shard solves without a packed copy of the matrix


class Loader:
    """Cuts a problem into chunks or finely, and loads it under either cut.

    All shards make theirs, and call its methods, together.
    """

    def __init__(self, transport: Transport, header: Header, share: Share, tuning: Tuning) -> None:
        self.header = header.stacked
        self._users_header = header
        self._tuning = tuning
        self._transport = transport
        self._share, self._matrix = share, stacked(header, share)
        self._fingerprint_terms: list[int] = []
        self._plan: Plan | None = None

    def cut_into_chunks(self) -> Loads | None:
        """Plan the cut into chunks. Shard 0 returns its loads."""
        grid = Grid.of(self.header, self._transport.size)
        self._plan, loads = agree_on_plan(self._transport, grid, count_entries(grid, self._matrix))
        return loads

    def find_fine_cut(self) -> Found:
        return find_cut(self._transport, self.header, self._matrix, self._transport.size)

    def load_operator(self, cpu: Device, limit: MemoryLimit, cut: FineCut | None) -> LoadedOperator:
        """Assemble this shard's entries under `cut`, or else under the cut into chunks."""
        transport, header = self._transport, self.header
        matrix, row_side, column_side = self._by_lines(cut) if cut else self._by_chunks(cpu, limit)
        stored, soft = StoredLines(cpu, matrix), self._soft_rows(row_side.numbering)
        rows = Axis(cpu, row_side.numbering, row_side.halo, stored, soft=soft)
        # A GPU makes its own transpose, so the host needs none.
        across = (ScatteredLines if limit.gpu_memory else columns_of)(stored, column_side.size)
        columns = Axis(cpu, column_side.numbering, column_side.halo, across)
        operator = Operator(rows, columns, matrix.nonzeros, transport)
        if self._users_header.is_quadratic:
            operator = self._with_quadratic_term(operator)
        ghosts = rows.size - rows.owned + columns.size - columns.owned
        footprint = Footprint(matrix.nonzeros, rows.owned, columns.owned, ghosts)
        if coupling := operator.coupling:  # which no cut has counted
            nonzeros, ghosts = matrix.nonzeros + coupling.nonzeros, ghosts + coupling.size
            footprint = replace(footprint, nonzeros=nonzeros, ghosts=ghosts - columns.owned)
            require_fit(header, footprint, transport.size, limit)
        return LoadedOperator(operator, sum(self._fingerprint_terms), limit.held(footprint))

    def load_data(self, operator: Operator) -> Data:
        """Read the costs and bounds of the lines that `operator` owns."""
        fields = {}
        tables = self._share.rows, self._share.columns
        for axis, table in zip((operator.rows, operator.columns), tables, strict=True):
            fields[axis.kind] = vectors = [np.empty(axis.owned) for _ in range(len(table.fields))]
            fill_owned(self._transport, axis.numbering, table, vectors, axis.soft)
        return Data.of(operator, fields, self.header.sense)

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
            assembled = assemble_by_chunks(
                self._transport, self.header, plan, batches, self._tuning.value_codes
            )
        # Reordering needs a second copy of the matrix for a while, which is less than packing does.
        if self._transport.peers or plan.footprint().fast_bytes(limit.threads) > limit.memory:
            return assembled
        return reordered(device, assembled, self._tuning)

    def _soft_rows(self, rows: Numbering) -> Indices:
        header = self._users_header
        return np.flatnonzero(rows.owned_ids() >= header.rows) if header.factor_rows else NO_LINES

    def _with_quadratic_term(self, operator: Operator) -> Operator:
        rows, columns = operator.rows, operator.columns
        triangle = self._fingerprinted(self._share.quadratic_entries(), quadratic_fingerprint)
        with prefetching(triangle) as batches:
            columns.curvature, coupling, convexity = load_rows(
                operator.device, self._transport, columns.numbering, batches, self.header.sense
            )
        rows.curvature = np.zeros(rows.owned)
        rows.curvature[rows.soft] = 1.0
        soft = self._users_header.factor_rows > 0
        return replace(operator, has_soft_rows=soft, coupling=coupling, convexity=convexity)

    def _fingerprinted(
        self,
        batches: Iterator[Entries],
        term: Callable[[Entries], int] = lambda batch: digest(*batch),
    ) -> Iterator[Entries]:
        for batch in batches:
            self._fingerprint_terms.append(term(batch))
            yield batch
