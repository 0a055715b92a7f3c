"""Building a shard's block from the shares that all shards read."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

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
from cluster_pdlp.loading.numbering import Numbering
from cluster_pdlp.loading.plan import Plan, agree_on_plan, count_entries
from cluster_pdlp.loading.routing import fill_owned, prefetching, route
from cluster_pdlp.model.arrays import Indices, Vector, read_only
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import Entries, Header, Share, Table


class LoadedBlock(NamedTuple):
    """A shard's block, and what was learned while loading it."""

    block: Block
    fingerprint: int  # this shard's term of the problem's
    spare_bytes: int  # of the shard's memory, while it solves without a packed matrix


def load_block(
    transport: Transport, device: Device, header: Header, share: Share, limit: MemoryLimit
) -> LoadedBlock:
    """Partition the problem, and assemble this shard's block. All shards call this together."""
    grid = Grid.of(header, transport.size)
    plan = agree_on_plan(transport, grid, count_entries(grid, share))
    footprint = plan.footprint()
    require_fit(header, footprint, transport.size, limit)

    fingerprint_terms: list[int] = []

    def read_vectors(numbering: Numbering, table: Table) -> list[Vector]:
        vectors = [np.empty(numbering.owned) for _ in range(len(table.fields))]
        fill_owned(transport, numbering, table, vectors)
        fingerprint_terms.append(fields_fingerprint(numbering.kind, numbering.owned_ids(), vectors))
        return vectors

    def fingerprinted(batch: Entries) -> Entries:
        fingerprint_terms.append(digest(*batch))
        return batch

    row_numbering = Numbering("row", grid.rows, plan.rows, transport.rank)
    column_numbering = Numbering("column", grid.columns, plan.columns, transport.rank)
    row_bounds = [*map(compacted, read_vectors(row_numbering, share.rows))]
    cost, *column_bounds = read_vectors(column_numbering, share.columns)
    column_bounds = [*map(compacted, column_bounds)]
    if header.maximize:
        np.negative(cost, out=cost)

    with prefetching(map(fingerprinted, share.entries(plan.locate_entries))) as batches:
        arrivals = _redistributed(transport, plan, batches)
        matrix = _assemble(header, arrivals, plan.rows.entries, row_numbering, column_numbering)
    matrix, ghost_rows = _keep_used_rows(matrix, row_numbering)
    ghost_columns = _keep_used_columns(matrix, column_numbering)

    rows = StoredLines(device, matrix)
    columns = columns_of(rows, column_numbering.owned + len(ghost_columns))
    row_halo = _connect(transport, row_numbering, ghost_rows)
    column_halo = _connect(transport, column_numbering, ghost_columns)
    block = Block(
        Axis(device, row_numbering, row_halo, rows, *row_bounds),
        Axis(device, column_numbering, column_halo, columns, *column_bounds),
        cost,
        -1.0 if header.maximize else 1.0,
        matrix,
        transport,
    )
    return LoadedBlock(block, sum(fingerprint_terms), limit.spare(footprint))


def _redistributed(
    transport: Transport, plan: Plan, batches: Iterator[Entries]
) -> Iterator[Entries]:
    """Send each entry to the shard that will hold it, and yield those that arrive here."""
    if not transport.peers:
        return batches
    addressed = ((plan.holders(batch), batch) for batch in batches)
    return map(Entries._make, route(transport, addressed, [np.int64, np.int64, np.float64]))


def _assemble(
    header: Header,
    arrivals: Iterator[Entries],
    counts: Indices,
    rows: Numbering,
    columns: Numbering,
) -> Sparse:
    """Build the matrix by rows. `counts` by row chunk let each entry go straight to its place."""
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


def _keep_used_rows(matrix: Sparse, numbering: Numbering) -> tuple[Sparse, Indices]:
    """The matrix without other owners' empty rows, and the global numbers of its ghost rows."""
    used = numbering.owned + np.flatnonzero(np.diff(matrix.starts[numbering.owned :]))
    starts = np.concatenate([matrix.starts[: numbering.owned + 1], matrix.starts[used + 1]])
    return matrix._replace(starts=starts), numbering.to_global(used)


def _keep_used_columns(matrix: Sparse, numbering: Numbering) -> Indices:
    """Number the ghost columns without gaps, in place, and return their global numbers."""
    used = np.zeros(numbering.extent - numbering.owned, bool)
    if len(used):
        assembly.mark_from(matrix.indices, numbering.owned, used)
        assembly.renumber_from(
            matrix.indices, numbering.owned, numbering.owned - 1 + np.cumsum(used)
        )
    return numbering.to_global(numbering.owned + np.flatnonzero(used))


def _connect(transport: Transport, numbering: Numbering, ghost_ids: Indices) -> Halo:
    """Tell each owner which of its lines have ghosts here, and return the resulting halo."""
    edges = np.searchsorted(numbering.owners(ghost_ids), np.arange(transport.size + 1)).tolist()
    mirrored = transport.all_to_all([ghost_ids[start:stop] for start, stop in pairwise(edges)])
    ghosts = {
        owner: numbering.owned + np.arange(*span) for owner, span in enumerate(pairwise(edges))
    }
    shared = {peer: numbering.to_local(ids) for peer, ids in enumerate(mirrored)}
    return Halo(transport, ghosts, shared)
