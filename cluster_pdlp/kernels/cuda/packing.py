"""Making sliced matrices on a GPU: the whole block's from the host, and the working set's there."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.cuda.launching import WARP
from cluster_pdlp.kernels.cuda.layout import Layout
from cluster_pdlp.kernels.cuda.sliced import NONZERO_ELEMENTS, Sliced, SlicedLines
from cluster_pdlp.kernels.products.sparse import Sparse, count_across
from cluster_pdlp.model.arrays import Indices, Numbers, Vector

# Entries go to the GPU in batches, whose temporary arrays then add little to the matrix's memory.
_SMALLEST_BATCH, _LARGEST_BATCH, _BATCHES = 256, 1 << 20, 64


def upload_matrix(gpu: Gpu, matrix: Sparse, width: int) -> tuple[SlicedLines, SlicedLines]:
    """Copy a host matrix to `gpu`, and return its rows and its columns. The GPU transposes it."""
    xp, starts, coded = gpu.xp, gpu.upload(matrix.starts), len(matrix.codes) > 0
    counts = np.zeros(width, np.uint32)
    count_across(matrix, counts)
    all_lengths = starts[1:] - starts[:-1], gpu.upload(counts).astype(np.int64)
    layouts = [Layout.of(xp, each, xp.arange(len(each)), len(each)) for each in all_lengths]
    distinct = gpu.upload(matrix.values) if coded else None
    by_row, by_column = (Sliced.blank(gpu, layout, np.float64, distinct) for layout in layouts)

    filled = xp.zeros(width, np.int64)
    batch = min(max(_SMALLEST_BATCH, matrix.nonzeros // _BATCHES), _LARGEST_BATCH)
    for first in range(0, matrix.nonzeros, batch):
        columns = gpu.upload(matrix.indices[first : first + batch]).astype(np.int64)
        stored = gpu.upload(matrix.stored[first : first + batch])
        values_and_codes = (stored[:0], stored) if coded else (stored, stored[:0])
        positions = first + xp.arange(len(columns))
        rows = xp.searchsorted(starts, positions, "right") - 1
        for entries, layout, out in [
            ((rows, positions - starts[rows], columns), layouts[0], by_row),
            ((columns, _next_ranks(xp, columns, filled), rows), layouts[1], by_column),
        ]:
            placed = *entries, *values_and_codes
            gpu.launch_over("place_entries", 0, len(rows), placed, layout.addresses, out)
    return SlicedLines(gpu, by_row, len(starts) - 1), SlicedLines(gpu, by_column, width)


def _next_ranks(xp: Any, lines: Indices, filled: Indices) -> Indices:
    """Number each line's entries on from those that it has been `filled` with, and count them."""
    order, ranks = xp.argsort(lines), xp.empty(len(lines), np.int64)
    lines = lines[order]
    before = filled[lines] - xp.searchsorted(lines, lines)
    ranks[order] = before + xp.arange(len(lines))
    filled[lines] = before + xp.searchsorted(lines, lines, "right")  # repeats write equal numbers
    return ranks


class KeptLines(NamedTuple):
    """The rows or the columns that a submatrix keeps, laid out and numbered anew.

    The interior lines come first, in the order of their slots, so that their vectors are read as
    evenly as their entries. The others keep their order: private, shared and ghosts.
    """

    whole: SlicedLines
    scales: Vector  # zero for a line that is left out
    kept_before: Indices  # the entries in the whole matrix's pieces before each piece
    layout: Layout
    lines: Numbers  # the former number of each kept line
    places: Numbers  # the inverse of `lines`

    @classmethod
    def of(
        cls, whole: SlicedLines, scales: Vector, scales_across: Vector, private: int
    ) -> "KeptLines":
        xp, kept = whole.gpu.xp, scales != 0
        whole.fold(NONZERO_ELEMENTS, scales_across, counts := xp.empty(whole.size))
        lengths, in_pieces = counts.astype(np.int64) * kept, whole.matrix.partials.astype(np.int64)
        del counts
        layout = Layout.of(xp, lengths, xp.flatnonzero(kept), private)
        others, interior = (
            layout.lines[: layout.interior_slot],
            layout.lines[layout.interior_slot :],
        )
        lines = xp.concatenate([interior, others[xp.argsort(others)]])
        places = xp.zeros(whole.size, np.uint32)
        places[lines] = xp.arange(len(lines)).astype(np.uint32)
        kept_before = xp.cumsum(in_pieces) - in_pieces
        return cls(whole, scales, kept_before, layout, lines, places)

    def packed_bytes(self, dtype: DTypeLike) -> int:
        """The memory that `packed` takes: for indices, distances and values, and for bases."""
        size = self.layout.size
        return size * (4 + 2 + np.dtype(dtype).itemsize) + 4 * (size // WARP)

    def packed(self, across: "KeptLines", dtype: DTypeLike) -> Sliced:
        """Copy and scale the entries that these lines have in the lines kept `across`."""
        gpu, whole, layout = self.whole.gpu, self.whole.matrix, self.layout
        out = Sliced.blank(gpu, layout._replace(lines=self.places[layout.lines]), dtype)
        kept = self.kept_before, self.scales, across.scales, across.places
        gpu.launch("copy_kept", whole.blocks, whole, *kept, layout.addresses, out)
        return out.narrowed(gpu)
