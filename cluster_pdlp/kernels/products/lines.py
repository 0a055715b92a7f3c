"""The rows or the columns of a whole block, behind one interface."""

from typing import Protocol

import numpy as np
import scipy.sparse

from cluster_pdlp.kernels.device import Device, Spans
from cluster_pdlp.kernels.products.sparse import COMBINE, Sparse, fold_across, fold_lines, transpose
from cluster_pdlp.model.arrays import Vector


class Lines(Protocol):
    """The rows or the columns of a block, which can be multiplied or folded with a vector."""

    size: int

    def fold(self, mode: int, vector: Vector, out: Vector) -> None:
        """Set each line's entry of `out` to the fold of that line with `vector`.

        `mode` is one of those in `sparse`, such as PRODUCT.
        """


class StoredLines:
    """The lines of a matrix that is stored line by line, so that each is folded in one run."""

    def __init__(self, device: Device, matrix: Sparse) -> None:
        self.device = device
        self.matrix = matrix
        self.size = len(matrix.starts) - 1
        self.spans: Spans = device.spans(0, self.size, matrix.work)

    def fold(self, mode: int, vector: Vector, out: Vector) -> None:
        self.device.run(fold_lines, self.spans, self.matrix, mode, vector, out)

    def on_host(self, width: int) -> scipy.sparse.csr_array:
        """The matrix, whose lines have this `width`. It may share their memory."""
        starts, indices, values, codes = self.matrix
        entries = values[codes] if len(codes) else values
        return scipy.sparse.csr_array((entries, indices, starts), (self.size, width))


class ScatteredLines:
    """The columns of a matrix that is stored by rows, folded without a transposed copy.

    Each thread scatters its rows into a vector of its own, and those are combined in order.
    """

    def __init__(self, rows: StoredLines, size: int) -> None:
        self._rows = rows
        self.size = size
        self._first, *others = rows.spans or [(0, 0)]
        self._others = [(*span, np.empty(size)) for span in others]

    def fold(self, mode: int, vector: Vector, out: Vector) -> None:
        tasks = [(*self._first, out), *self._others]
        self._rows.device.run(fold_across, tasks, self._rows.matrix, mode, vector)
        for _, _, partial in self._others:
            COMBINE[mode](out, partial, out=out)


def column_bytes(nonzeros: int, columns: int, threads: int) -> tuple[int, int]:
    """The bytes that folding the columns needs: by scattering, and with a transposed copy."""
    return 8 * (threads - 1) * columns, 12 * nonzeros + 8 * columns


def columns_of(rows: StoredLines, size: int) -> Lines:
    """Return the `size` columns of `rows`, in the form that takes the least memory."""
    scattered, stored = column_bytes(rows.matrix.nonzeros, size, len(rows.spans))
    if scattered <= stored:
        return ScatteredLines(rows, size)
    return StoredLines(rows.device, transpose(rows.device, rows.matrix, size))
