"""Building a shard's block from the shares that all shards read."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from cluster_pdlp.exchange.halo import Halo
from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.kernels import assembly
from cluster_pdlp.kernels.device import Device
from cluster_pdlp.kernels.hashing import digest
from cluster_pdlp.kernels.lines import StoredLines, columns_of
from cluster_pdlp.kernels.sparse import Sparse
from cluster_pdlp.kernels.vectors import compacted
from cluster_pdlp.loading.block import Axis, Block
from cluster_pdlp.loading.chunks import Grid
from cluster_pdlp.loading.fingerprint import fields_fingerprint
from cluster_pdlp.loading.footprint import MemoryLimit, require_fit
from cluster_pdlp.loading.layout import Layout
from cluster_pdlp.loading.plan import Plan, agree_on_plan, survey
from cluster_pdlp.loading.routing import ahead, fill_owned, route
from cluster_pdlp.model.arrays import Indices, Vector, read_only
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import Entries, Header, Share, Table


class Loader:
    """All shards load together. `fingerprint` is then this shard's term of the problem's."""

    def __init__(self, transport: Transport, device: Device, header: Header, share: Share) -> None:
        self._transport = transport
        self._device = device
        self._header = header
        self._share = share
        self.fingerprint = 0
        self.spare_bytes = 0  # while it solves without a packed matrix

    def load(self, room: MemoryLimit) -> Block:
        transport, device, header = self._transport, self._device, self._header
        grid = Grid.of(header, transport.size)
        plan = agree_on_plan(transport, grid, survey(grid, self._share))
        footprint = plan.footprint()
        require_fit(header, footprint, transport.size, room)
        row_layout = Layout("row", grid.rows, plan.rows, transport.rank)
        column_layout = Layout("column", grid.columns, plan.columns, transport.rank)

        row_bounds = [*map(compacted, self._vectors(row_layout, self._share.rows))]
        cost, *column_bounds = self._vectors(column_layout, self._share.columns)
        column_bounds = [*map(compacted, column_bounds)]
        if header.maximize:
            np.negative(cost, out=cost)

        with ahead(map(self._digested, self._share.entries(plan.locate_entries))) as batches:
            arrivals = self._redistributed(plan, batches)
            matrix = _assemble(header, arrivals, plan.rows.entries, row_layout, column_layout)
        matrix, ghost_rows = _keep_used_rows(matrix, row_layout)
        ghost_columns = _keep_used_columns(matrix, column_layout)
        width = column_layout.owned + len(ghost_columns)
        rows = StoredLines(device, matrix)
        columns = columns_of(rows, width)
        self.spare_bytes = room.spare(footprint)

        row_halo = _connect(transport, row_layout, ghost_rows)
        column_halo = _connect(transport, column_layout, ghost_columns)
        return Block(
            Axis(device, row_layout, row_halo, rows, *row_bounds),
            Axis(device, column_layout, column_halo, columns, *column_bounds),
            cost,
            matrix,
            transport,
        )

    def _vectors(self, layout: Layout, table: Table) -> list[Vector]:
        vectors = [np.empty(layout.owned) for _ in range(len(table.fields))]
        fill_owned(self._transport, layout, table, vectors)
        self.fingerprint += fields_fingerprint(layout.kind, layout.owned_ids(), vectors)
        return vectors

    def _redistributed(self, plan: Plan, batches: Iterator[Entries]) -> Iterator[Entries]:
        if not self._transport.peers:
            return batches
        addressed = ((plan.holders(batch), batch) for batch in batches)
        parcels = route(self._transport, addressed, [np.int64, np.int64, np.float64])
        return map(Entries._make, parcels)

    def _digested(self, batch: Entries) -> Entries:
        self.fingerprint += digest(*batch)
        return batch


def _assemble(
    header: Header, arrivals: Iterator[Entries], counts: Indices, rows: Layout, columns: Layout
) -> Sparse:
    """The survey's `counts` by row chunk let every entry go straight into the final arrays."""
    stops = np.zeros_like(counts)
    stops[rows.order] = np.cumsum(counts[rows.order])
    firsts, total = stops - counts, counts.sum()
    regions = assembly.Regions(
        cursors=firsts.copy(),
        stops=stops,
        row_offsets=np.empty(total, np.uint16 if rows.chunks.shift <= 16 else np.uint32),
        indices=np.empty(total, np.uint32),
        values=np.empty(total),
    )
    shifts = rows.chunks.shift, columns.chunks.shift
    fitted = all(
        assembly.place_entries(regions, Entries(*map(read_only, batch)), shifts, columns.bases)
        for batch in arrivals
    )
    if not fitted or np.any(regions.cursors != stops):
        raise InputError(f"{header.source} changed while it was being read")

    starts = np.zeros(rows.extent + 1, np.int64)
    longest = counts.max(initial=0)
    targets = np.empty(longest, np.int32 if longest < 1 << 31 else np.int64)
    for chunk, (first, stop) in zip(rows.order, pairwise(rows.edges), strict=True):
        chunk_starts = starts[first : stop + 1]
        assembly.sort_region(regions, firsts[chunk], chunk_starts, targets[: counts[chunk]])
    assembly.canonicalize(Sparse(starts, regions.indices, regions.values))
    return Sparse(starts, regions.indices[: starts[-1]], regions.values[: starts[-1]])


def _keep_used_rows(matrix: Sparse, layout: Layout) -> tuple[Sparse, Indices]:
    """Drop other owners' rows that are empty here. Also returns the global numbers of the rest."""
    used = layout.owned + np.flatnonzero(np.diff(matrix.starts[layout.owned :]))
    starts = np.concatenate([matrix.starts[: layout.owned + 1], matrix.starts[used + 1]])
    return matrix._replace(starts=starts), layout.to_global(used)


def _keep_used_columns(matrix: Sparse, layout: Layout) -> Indices:
    """Renumber, in place, other owners' columns with entries here. Returns their global numbers."""
    used = np.zeros(layout.extent - layout.owned, bool)
    if len(used):
        assembly.mark_from(matrix.indices, layout.owned, used)
        assembly.renumber_from(matrix.indices, layout.owned, layout.owned - 1 + np.cumsum(used))
    return layout.to_global(layout.owned + np.flatnonzero(used))


def _connect(transport: Transport, layout: Layout, ghost_ids: Indices) -> Halo:
    """Tell each owner which of its entries are mirrored here."""
    edges = np.searchsorted(layout.owners(ghost_ids), np.arange(transport.size + 1)).tolist()
    mirrored = transport.all_to_all([ghost_ids[start:stop] for start, stop in pairwise(edges)])
    ghosts = {owner: layout.owned + np.arange(*own) for owner, own in enumerate(pairwise(edges))}
    shared = {peer: layout.to_local(ids) for peer, ids in enumerate(mirrored)}
    return Halo(transport, ghosts, shared)
