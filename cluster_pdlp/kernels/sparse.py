"""A compressed sparse matrix, and products with it."""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from cluster_pdlp.jit import inlined, kernel
from cluster_pdlp.model.arrays import Vector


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
def dot(matrix: Sparse, line: int, vector: Vector) -> float:
    starts, indices, values = matrix
    one, two, three, four = uint64(1), uint64(2), uint64(3), uint64(4)
    k, stop = uint64(starts[line]), uint64(starts[line + one])
    total = 0.0
    if stop - k > four:
        # Four sums at once, so that a long line does not wait on each addition.
        second = third = fourth = 0.0
        while k + four <= stop:
            total += values[k] * vector[indices[k]]
            second += values[k + one] * vector[indices[k + one]]
            third += values[k + two] * vector[indices[k + two]]
            fourth += values[k + three] * vector[indices[k + three]]
            k += four
        total = (total + second) + (third + fourth)
    while k < stop:
        total += values[k] * vector[indices[k]]
        k += one
    return total


@kernel
def multiply(start: int, stop: int, matrix: Sparse, vector: Vector, out: Vector) -> None:
    for line in span(start, stop):
        out[line] = dot(matrix, line, vector)


SUM, LARGEST, SMALLEST = range(3)


@inlined
def neutral(how: int) -> float:
    return np.inf if how == SMALLEST else 0.0


@inlined
def fold(how: int, a: float, b: float) -> float:
    if how == SUM:
        return a + b
    if how == LARGEST:
        return a if a > b else b
    return a if a < b else b


@kernel
def fold_magnitudes(
    start: int, stop: int, matrix: Sparse, weights: Vector, out: Vector, how: int
) -> None:
    """The SUM, LARGEST or SMALLEST of |entry| × weight along each line."""
    for line in span(start, stop):
        folded = neutral(how)
        for k in entries(matrix, line):
            folded = fold(how, folded, abs(matrix.values[k]) * weights[matrix.indices[k]])
        out[line] = folded


def transpose(matrix: Sparse, width: int) -> Sparse:
    """The transpose of a matrix whose indices are below `width`."""
    starts = np.zeros(width + 2, np.int64)
    transposed = Sparse(starts, np.empty_like(matrix.indices), np.empty_like(matrix.values))
    _transpose(matrix, transposed)
    return transposed._replace(starts=starts[:-1])


@kernel
def _transpose(matrix: Sparse, out: Sparse) -> None:
    # Counted two places up, out.starts[j + 1] becomes line j's cursor and ends as its stop.
    for index in matrix.indices:
        out.starts[index + 2] += 1
    for j in range(2, len(out.starts)):
        out.starts[j] += out.starts[j - 1]
    for line in span(0, len(matrix.starts) - 1):
        for k in entries(matrix, line):
            cursor = matrix.indices[k] + uint64(1)
            position = uint64(out.starts[cursor])
            out.starts[cursor] += 1
            out.indices[position] = line
            out.values[position] = matrix.values[k]
