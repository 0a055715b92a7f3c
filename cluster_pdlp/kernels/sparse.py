"""A compressed sparse matrix, as it is loaded and as it stays when memory is short."""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from cluster_pdlp.jit import inlined, kernel
from cluster_pdlp.kernels.device import Device
from cluster_pdlp.model.arrays import Vector

# How a line is folded with a vector: the sum of entry × element, or else the sum, the largest or
# the smallest of |entry| × element.
PRODUCT, SUM, LARGEST, SMALLEST = range(4)
COMBINE = {PRODUCT: np.add, SUM: np.add, LARGEST: np.maximum, SMALLEST: np.minimum}


class Sparse(NamedTuple):
    """A matrix stored line by line, where a line is a row of A or a row of Aᵀ."""

    starts: NDArray[np.int64]  # line i holds the entries starts[i] to starts[i + 1]
    indices: NDArray[np.uint32]
    values: Vector


@inlined
def span(start: Any, stop: Any) -> range:
    """An unsigned range. Numba tests every signed index for a negative value."""
    return range(uint64(start), uint64(stop))


@inlined
def entries(matrix: Sparse, line: int) -> range:
    return span(matrix.starts[line], matrix.starts[line + uint64(1)])


@inlined
def neutral(how: int) -> float:
    return np.inf if how == SMALLEST else 0.0


@inlined
def _fold(how: int, so_far: float, entry: float, element: float) -> float:
    if how == PRODUCT:
        return so_far + entry * element
    term = abs(entry) * element
    if how == SUM:
        return so_far + term
    if how == LARGEST:
        return term if term > so_far else so_far
    return term if term < so_far else so_far


@kernel
def fold_lines(
    start: int, stop: int, matrix: Sparse, how: int, vector: Vector, out: Vector
) -> None:
    for line in span(start, stop):
        folded = neutral(how)
        for k in entries(matrix, line):
            folded = _fold(how, folded, matrix.values[k], vector[matrix.indices[k]])
        out[line] = folded


@kernel
def fold_across(
    start: int, stop: int, out: Vector, matrix: Sparse, how: int, vector: Vector
) -> None:
    """What these lines contribute to the fold of the transpose."""
    out[:] = neutral(how)
    for line in span(start, stop):
        element = vector[line]
        if element != 0.0 or how == SMALLEST:
            for k in entries(matrix, line):
                index = matrix.indices[k]
                out[index] = _fold(how, out[index], matrix.values[k], element)


def transpose(device: Device, matrix: Sparse, width: int) -> Sparse:
    """The transpose of a matrix whose indices are below `width`."""
    starts = np.zeros(width + 2, np.int64)
    _count_columns(matrix.indices, starts[2:])
    np.cumsum(starts, out=starts)
    # One place up, each line's start serves as its cursor, and ends as the next line's start.
    out = Sparse(starts[1:], np.empty_like(matrix.indices), np.empty_like(matrix.values))
    device.run(_transpose, device.spans(0, width, lambda line: int(out.starts[line])), matrix, out)
    return out._replace(starts=starts[:-1])


@kernel
def _count_columns(indices: NDArray[np.uint32], counts: NDArray[np.int64]) -> None:
    for index in indices:
        counts[index] += 1


@kernel
def _transpose(start: int, stop: int, matrix: Sparse, out: Sparse) -> None:
    """Fill the lines of `out` from `start` to `stop`."""
    for line in span(0, len(matrix.starts) - 1):
        for k in entries(matrix, line):
            index = matrix.indices[k]
            if start <= index < stop:
                position = uint64(out.starts[index])
                out.starts[index] += 1
                out.indices[position] = line
                out.values[position] = matrix.values[k]
