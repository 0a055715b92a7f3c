"""A compressed sparse matrix, as it is loaded and as it stays when memory is short."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numba import uint64
from numpy.typing import NDArray

from cluster_pdlp.jit import inlined, kernel, span
from cluster_pdlp.kernels.device import Device
from cluster_pdlp.model.arrays import Indices, Numbers, Vector
from cluster_pdlp.model.work import WORK_PER_LINE

# The modes of a fold, which reduces a line and a vector to one number. PRODUCT is the sum of
# entry × element. The others are the sum, the largest and the smallest of |entry| × element.
# SMALLEST_SIGNIFICANT passes over the entries below NEGLIGIBLE.
PRODUCT, SUM, LARGEST, SMALLEST, SMALLEST_SIGNIFICANT = range(5)
COMBINE = {PRODUCT: np.add, SUM: np.add, LARGEST: np.maximum, SMALLEST: np.minimum}
COMBINE[SMALLEST_SIGNIFICANT] = np.minimum
NEGLIGIBLE = 1e-9  # HiGHS drops such entries by default


class Sparse(NamedTuple):
    """A matrix stored line by line, where a line is a row of A or a row of Aᵀ.

    Without `codes`, `values` has a number for each entry. With them it has each distinct number
    once, and entry k is values[codes[k]].
    """

    starts: NDArray[np.int64]  # line i holds the entries starts[i] to starts[i + 1]
    indices: NDArray[np.uint32]
    values: Vector
    codes: Numbers = np.empty(0, np.uint32)

    @classmethod
    def of(cls, matrix: scipy.sparse.csr_array) -> "Sparse":
        indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32)
        return cls(*indices, matrix.data.astype(float, copy=False))

    @property
    def nonzeros(self) -> int:
        return len(self.indices)

    @property
    def stored(self) -> NDArray[Any]:
        """What each entry has beside its index: its code, or else its value."""
        return self.codes if len(self.codes) else self.values

    def blank(self, starts: NDArray[np.int64]) -> "Sparse":
        """An unfilled matrix with these `starts`, to take the same entries in another order."""
        values = self.values if len(self.codes) else np.empty_like(self.values)
        return Sparse(starts, np.empty_like(self.indices), values, np.empty_like(self.codes))

    def work(self, line: int) -> int:
        """The work of folding all lines before `line`, in units of one nonzero's."""
        return int(self.starts[line]) + WORK_PER_LINE * line


@inlined
def entries(matrix: Sparse, line: int) -> range:
    """The positions of one line's entries in the matrix."""
    return span(matrix.starts[line], matrix.starts[line + uint64(1)])


@inlined
def value_at(matrix: Sparse, k: int) -> float:
    """The value of the entry at position `k`."""
    return matrix.values[uint64(matrix.codes[k] if len(matrix.codes) else k)]


@inlined
def copy_value(matrix: Sparse, k: int, out: Sparse, position: int) -> None:
    """Give the entry at `position` of `out`, a `blank` of `matrix`, the value of entry `k`."""
    if len(matrix.codes):
        out.codes[position] = matrix.codes[k]
    else:
        out.values[position] = matrix.values[k]


@inlined
def neutral(mode: int) -> float:
    """The value at which a fold starts, and so the fold of an empty line."""
    return np.inf if mode >= SMALLEST else 0.0


@inlined
def _fold(mode: int, so_far: float, entry: float, element: float) -> float:
    if mode == PRODUCT:
        return so_far + entry * element
    term = abs(entry) * element
    if mode == SUM:
        return so_far + term
    if mode == LARGEST:
        return term if term > so_far else so_far
    if mode == SMALLEST_SIGNIFICANT and abs(entry) < NEGLIGIBLE:
        return so_far
    return term if term < so_far else so_far


@kernel
def fold_lines(
    start: int, stop: int, matrix: Sparse, mode: int, vector: Vector, out: Vector
) -> None:
    """Fold each line of a span with `vector`, into `out`. With PRODUCT, out = matrix · vector."""
    for line in span(start, stop):
        folded = neutral(mode)
        for k in entries(matrix, line):
            folded = _fold(mode, folded, value_at(matrix, k), vector[matrix.indices[k]])
        out[line] = folded


@kernel
def fold_across(
    start: int, stop: int, out: Vector, matrix: Sparse, mode: int, vector: Vector
) -> None:
    """Set `out` to what a span of lines contributes to the transpose's fold with `vector`."""
    out[:] = neutral(mode)
    for line in span(start, stop):
        element = vector[line]
        if element != 0.0 or mode >= SMALLEST:
            for k in entries(matrix, line):
                index = matrix.indices[k]
                out[index] = _fold(mode, out[index], value_at(matrix, k), element)


@kernel
def count_across(matrix: Sparse, counts: Indices) -> None:
    """Add to `counts` how many entries each line of the transpose has."""
    for index in matrix.indices:
        counts[index] += 1


def transpose(device: Device, matrix: Sparse, width: int) -> Sparse:
    """The transpose of a matrix whose indices are below `width`."""
    starts = np.zeros(width + 2, np.int64)
    count_across(matrix, starts[2:])
    np.cumsum(starts, out=starts)
    # Line i's start is stored at starts[i + 1], where it serves as the cursor. Filling the line
    # advances it to the start of line i + 1, which belongs there.
    out = matrix.blank(starts[1:])
    device.run(_transpose, device.spans(0, width, lambda line: int(out.starts[line])), matrix, out)
    return out._replace(starts=starts[:-1])


@kernel
def _transpose(start: int, stop: int, matrix: Sparse, out: Sparse) -> None:
    """Fill a span of the lines of `out`, the transpose of `matrix`, using its starts as cursors."""
    for line in span(0, len(matrix.starts) - 1):
        for k in entries(matrix, line):
            index = matrix.indices[k]
            if start <= index < stop:
                position = uint64(out.starts[index])
                out.starts[index] += 1
                out.indices[position] = line
                copy_value(matrix, k, out, position)
