"""Assembling a shard's matrix in place, from entries that have been counted by chunk."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.kernels.products import assembly
from cluster_pdlp.kernels.products.sparse import Sparse
from cluster_pdlp.loading.assembled import Assembled, Side, arrivals, connected
from cluster_pdlp.loading.by_chunks.numbering import ChunkNumbering
from cluster_pdlp.loading.by_chunks.plan import Plan
from cluster_pdlp.loading.by_chunks.values import EntryValues
from cluster_pdlp.model.arrays import Indices, read_only
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import Entries, Header


def assemble_by_chunks(
    transport: Transport, header: Header, plan: Plan, batches: Iterator[Entries], coded: bool
) -> Assembled:
    """Send the entries in `batches` to their holders, and build this shard's matrix of its own."""
    rows = ChunkNumbering("row", plan.grid.rows, plan.rows, transport.rank)
    columns = ChunkNumbering("column", plan.grid.columns, plan.columns, transport.rank)
    held = arrivals(transport, plan.holders, batches)
    matrix = _assemble(header, held, plan.rows.entries, rows, columns, coded)
    matrix, ghost_rows = _keep_used_rows(matrix, rows)
    ghost_columns = _keep_used_columns(matrix, columns)
    sides = _connect(transport, rows, ghost_rows), _connect(transport, columns, ghost_columns)
    return Assembled(matrix, *sides)


def _assemble(
    header: Header,
    held: Iterator[Entries],
    counts: Indices,
    rows: ChunkNumbering,
    columns: ChunkNumbering,
    coded: bool,
) -> Sparse:
    """Build the matrix by rows. `counts` by row chunk let each entry go straight to its place."""
    stops = np.zeros_like(counts)
    stops[rows.order] = np.cumsum(counts[rows.order])
    firsts, total = stops - counts, counts.sum()
    values = EntryValues(total, coded)
    regions = assembly.Regions(
        cursors=firsts.copy(),
        stops=stops,
        row_offsets=np.empty(total, np.uint16 if rows.chunks.shift <= 16 else np.uint32),
        indices=np.empty(total, np.uint32),
        values=values.stored,
    )
    shifts = rows.chunks.shift, columns.chunks.shift
    fitted = True
    for batch in held:
        encoded = Entries(
            *map(read_only, (batch.rows, batch.columns, values.encoded(batch.values)))
        )
        regions = regions._replace(values=values.stored)
        if not (fitted := assembly.place_entries(regions, encoded, shifts, columns.bases)):
            break
    if not fitted or np.any(regions.cursors != stops):
        raise InputError(f"{header.source} changed while it was being read")

    starts = np.zeros(rows.extent + 1, np.int64)
    longest = counts.max(initial=0)
    targets = np.empty(longest, np.int32 if longest < 1 << 31 else np.int64)
    for chunk, (first, stop) in zip(rows.order, pairwise(rows.edges), strict=True):
        chunk_starts = starts[first : stop + 1]
        assembly.sort_region(regions, firsts[chunk], chunk_starts, targets[: counts[chunk]])
    return values.finished_matrix(starts, regions.indices)


def _keep_used_rows(matrix: Sparse, numbering: ChunkNumbering) -> tuple[Sparse, Indices]:
    """The matrix without other owners' empty rows, and the global numbers of its ghost rows."""
    used = numbering.owned + np.flatnonzero(np.diff(matrix.starts[numbering.owned :]))
    starts = np.concatenate([matrix.starts[: numbering.owned + 1], matrix.starts[used + 1]])
    return matrix._replace(starts=starts), numbering.to_global(used)


def _keep_used_columns(matrix: Sparse, numbering: ChunkNumbering) -> Indices:
    """Number the ghost columns without gaps, in place, and return their global numbers."""
    used = np.zeros(numbering.extent - numbering.owned, bool)
    if len(used):
        assembly.mark_from(matrix.indices, numbering.owned, used)
        assembly.renumber_from(
            matrix.indices, numbering.owned, numbering.owned - 1 + np.cumsum(used)
        )
    return numbering.to_global(numbering.owned + np.flatnonzero(used))


def _connect(transport: Transport, numbering: ChunkNumbering, ghost_ids: Indices) -> Side:
    """Tell each owner which of its lines have ghosts here."""
    edges = np.searchsorted(numbering.owners(ghost_ids), np.arange(1, transport.size))
    asked = np.split(ghost_ids, edges)
    return connected(transport, numbering, asked, transport.all_to_all(asked))
