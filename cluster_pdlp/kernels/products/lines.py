"""The rows or the columns of a whole block, behind one interface."""

from itertools import pairwise
from typing import Protocol

import numpy as np

from cluster_pdlp.kernels.device import Device, Spans
from cluster_pdlp.kernels.products.sparse import (
    COMBINE,
    Sparse,
    fold_across,
    fold_across_range,
    fold_lines,
    transpose,
)
from cluster_pdlp.model.arrays import Vector

_LEAST_SHARE = 32  # entries of a mean row for each thread, from which searching the rows pays
_SAMPLES = 10_000  # entries, from which the threads' ranges are made even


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


class SearchedLines:
    """The columns of a matrix with long rows, folded with neither a copy nor partial results.

    Each thread takes a range of the columns, and finds its part of each row by bisection.
    """

    def __init__(self, rows: StoredLines, size: int) -> None:
        self._rows = rows
        self.size = size
        indices, threads = rows.matrix.indices, len(rows.spans)
        sample = np.sort(indices[np.random.default_rng(0).integers(len(indices), size=_SAMPLES)])
        cuts = sample[_SAMPLES * np.arange(1, threads) // threads].tolist()
        self._spans = list(pairwise([0, *cuts, size]))

    def fold(self, mode: int, vector: Vector, out: Vector) -> None:
        self._rows.device.run(fold_across_range, self._spans, self._rows.matrix, mode, vector, out)


def column_bytes(nonzeros: int, columns: int, threads: int) -> tuple[int, int]:
    """The bytes that folding the columns needs: by scattering, and with a transposed copy."""
    return 8 * (threads - 1) * columns, 12 * nonzeros + 8 * columns


def columns_of(rows: StoredLines, size: int) -> Lines:
    """Return the `size` columns of `rows`, in the form that takes the least memory."""
    nonzeros, threads = rows.matrix.nonzeros, len(rows.spans)
    if threads > 1 and nonzeros >= _LEAST_SHARE * threads * rows.size:
        return SearchedLines(rows, size)
    scattered, stored = column_bytes(nonzeros, size, threads)
    if scattered <= stored:
        return ScatteredLines(rows, size)
    return StoredLines(rows.device, transpose(rows.device, rows.matrix, size))
