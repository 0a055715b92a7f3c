"""An order of the rows and columns in which a step finds its neighbours' entries in the cache.

It is a breadth-first search, as in Cuthill and McKee's order. SciPy's version would need the graph
of rows and columns as two more copies of the pattern, and holds the GIL.
"""

import numpy as np
from numba import uint64

from cluster_pdlp.jit import inlined, kernel, span
from cluster_pdlp.kernels.device import Device
from cluster_pdlp.kernels.products.assembly import sort_lines
from cluster_pdlp.kernels.products.sparse import Sparse, copy_value, entries, transpose
from cluster_pdlp.model.arrays import Mask, Numbers

_LONG = 64  # a line with more entries would lead the search everywhere at once


def breadth_first_orders(device: Device, matrix: Sparse, width: int) -> tuple[Numbers, Numbers]:
    """The rows and the columns in the order of the search. Those that it misses come last."""
    by_column = transpose(device, matrix, width)
    unseen = np.diff(matrix.starts) <= _LONG, np.diff(by_column.starts) <= _LONG
    long = [np.flatnonzero(~short) for short in unseen]
    orders = np.empty(len(matrix.starts) - 1, np.uint32), np.empty(width, np.uint32)
    found = _search(matrix, by_column, *unseen, *orders)
    for order, count, missed, last in zip(orders, found, unseen, long, strict=True):
        order[count:] = np.r_[np.flatnonzero(missed), last]
    return orders


def permuted(device: Device, matrix: Sparse, rows: Numbers, column_places: Numbers) -> Sparse:
    """The matrix with these `rows` in turn, and with column j moved to column_places[j]."""
    out = matrix.blank(np.r_[0, np.cumsum(np.diff(matrix.starts)[rows])])
    device.run(_permute, device.spans(0, len(rows), out.work), matrix, rows, column_places, out)
    sort_lines(out.starts, out.indices, out.stored)
    return out


@kernel
def _search(
    by_row: Sparse,
    by_column: Sparse,
    unseen_rows: Mask,
    unseen_columns: Mask,
    rows: Numbers,
    columns: Numbers,
) -> tuple[int, int]:
    """List the unseen lines that can be reached from unseen rows, and count both kinds."""
    row_count = column_count = 0
    for seed in range(len(rows)):
        if unseen_rows[seed]:
            unseen_rows[seed], rows[row_count] = False, seed
            first_row, row_count = row_count, row_count + 1
            while first_row < row_count:
                level, first_row = rows[first_row:row_count], row_count
                first_column = column_count
                column_count = _visit(by_row, level, unseen_columns, columns, column_count)
                level = columns[first_column:column_count]
                row_count = _visit(by_column, level, unseen_rows, rows, row_count)
    return row_count, column_count


@inlined
def _visit(matrix: Sparse, level: Numbers, unseen: Mask, order: Numbers, count: int) -> int:
    """Append the unseen neighbours of the lines in `level` to `order`, and return its new count."""
    for line in level:
        for k in entries(matrix, line):
            neighbour = matrix.indices[k]
            if unseen[neighbour]:
                unseen[neighbour], order[count] = False, neighbour
                count += 1
    return count


@kernel
def _permute(
    start: int, stop: int, matrix: Sparse, rows: Numbers, column_places: Numbers, out: Sparse
) -> None:
    for line in span(start, stop):
        position = uint64(out.starts[line])
        for k in entries(matrix, rows[line]):
            out.indices[position] = column_places[matrix.indices[k]]
            copy_value(matrix, k, out, position)
            position += uint64(1)
