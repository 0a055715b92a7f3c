"""Building a sparse matrix in place from entries that arrive in any order."""

from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from cluster_pdlp.jit import inlined, kernel, span
from cluster_pdlp.kernels.products.sparse import Sparse
from cluster_pdlp.model.arrays import Indices
from cluster_pdlp.model.instance import Entries

Stored = NDArray[np.float64] | NDArray[np.uint32]  # the entries' values, or their codes


class Regions(NamedTuple):
    """Entries grouped by their chunk of rows. Each chunk's region has been sized in advance."""

    cursors: Indices  # by row chunk: where its next entry goes
    stops: Indices  # by row chunk: where its region ends
    row_offsets: Indices  # by entry: its row, counted from the start of the chunk
    indices: NDArray[np.uint32]
    values: Stored


@kernel
def count_cells(
    rows: Indices, columns: Indices, row_shift: int, column_shift: int, cells: Indices
) -> None:
    """Add each entry to the count in `cells` for its pair of a row chunk and a column chunk."""
    for k in span(0, len(rows)):
        cells[rows[k] >> row_shift, columns[k] >> column_shift] += 1


@kernel
def place_entries(
    regions: Regions, batch: Entries, shifts: tuple[int, int], column_bases: Indices
) -> bool:
    """Append a batch of entries to their row chunks' regions, with local column numbers.

    Returns False at an entry whose region is full, or whose column chunk has no local numbers.
    """
    rows, columns, values = batch
    row_shift, column_shift = shifts
    for k in span(0, len(rows)):
        chunk, base = uint64(rows[k] >> row_shift), column_bases[uint64(columns[k] >> column_shift)]
        if regions.cursors[chunk] == regions.stops[chunk] or base < 0:
            return False
        position = uint64(regions.cursors[chunk])
        regions.cursors[chunk] += 1
        regions.row_offsets[position] = rows[k] & ((1 << row_shift) - 1)
        regions.indices[position] = base + (columns[k] & ((1 << column_shift) - 1))
        regions.values[position] = values[k]
    return True


@kernel
def sort_region(regions: Regions, start: int, starts: Indices, targets: Indices) -> None:
    """Sort the region that begins at `start` by row, keeping the order of arrival within each row.

    Sets the zeroed `starts[1:]` to the end of each row. `targets` is scratch as long as the region.
    """
    offsets = regions.row_offsets[start : start + len(targets)]
    indices, values = regions.indices[start:], regions.values[start:]
    stops = starts[1:]
    in_order, previous = True, 0
    for offset in offsets:
        stops[offset] += 1
        in_order, previous = in_order & (offset >= previous), offset
    if in_order:
        for row in range(len(stops)):
            start = stops[row] = start + stops[row]
        return
    filled = 0
    for row in range(len(stops)):
        filled, stops[row] = filled + stops[row], filled
    for k in range(len(offsets)):
        targets[k] = stops[offsets[k]]
        stops[offsets[k]] += 1
    for k in range(len(offsets)):
        while targets[k] != k:
            target = targets[k]
            _swap(indices, values, k, target)
            targets[k], targets[target] = targets[target], target
    for row in range(len(stops)):
        stops[row] += start


@kernel
def sort_lines(starts: Indices, indices: NDArray[np.uint32], values: Stored) -> bool:
    """Sort the entries of each line in place, and return whether any line repeats an index."""
    repeats = False
    for line in range(1, len(starts)):
        start, stop, in_order = starts[line - 1], starts[line], True
        for k in span(start + 1, stop):
            in_order &= indices[k] >= indices[k - uint64(1)]
            repeats |= indices[k] == indices[k - uint64(1)]
        if not in_order:
            _heapsort(indices[start:stop], values[start:stop])
            for k in span(start + 1, stop):
                repeats |= indices[k] == indices[k - uint64(1)]
    return repeats


@kernel
def merge_repeats(matrix: Sparse) -> None:
    """In the sorted lines of `matrix`, sum repeated entries, drop zeros and close the gaps."""
    starts, indices, values, _ = matrix
    kept = start = 0
    for line in range(1, len(starts)):
        stop = starts[line]
        total = 0.0
        for k in range(start, stop):
            total += values[k]
            if k + 1 == stop or indices[k + 1] != indices[k]:
                indices[kept], values[kept] = indices[k], total
                kept += total != 0.0
                total = 0.0
        starts[line], start = kept, stop


@kernel
def mark_from(indices: NDArray[np.uint32], first: int, used: NDArray[np.bool_]) -> None:
    """Set used[index − first] for each of `indices` that is at least `first`."""
    for index in indices:
        if index >= first:
            used[index - first] = True


@kernel
def renumber_from(indices: NDArray[np.uint32], first: int, numbers: Indices) -> None:
    """Replace each of `indices` that is at least `first` by numbers[index − first]."""
    for k in span(0, len(indices)):
        if indices[k] >= first:
            indices[k] = numbers[indices[k] - first]


@inlined
def _swap(indices: NDArray[np.uint32], values: Stored, a: int, b: int) -> None:
    indices[a], indices[b] = indices[b], indices[a]
    values[a], values[b] = values[b], values[a]


@inlined
def _heapsort(indices: NDArray[np.uint32], values: Stored) -> None:
    for root in range(len(indices) // 2 - 1, -1, -1):
        _sift_down(indices, values, root, len(indices))
    for size in range(len(indices) - 1, 0, -1):
        _swap(indices, values, 0, size)
        _sift_down(indices, values, 0, size)


@inlined
def _sift_down(indices: NDArray[np.uint32], values: Stored, root: int, size: int) -> None:
    while 2 * root + 1 < size:
        child = 2 * root + 1
        if child + 1 < size and indices[child + 1] > indices[child]:
            child += 1
        if indices[root] >= indices[child]:
            break
        _swap(indices, values, root, child)
        root = child
