"""The vectors of a block's columns and rows, in the user's own units.

A bound that all lines share is stored once. NumPy broadcasts it, and kernels use `bounds_of`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from cluster_pdlp.jit import inlined, kernel, span
from cluster_pdlp.kernels.simd import plus
from cluster_pdlp.model.arrays import Floats, Mask, Vector

# A smaller value becomes zero, as subnormal numbers are very slow.
_NEGLIGIBLE_SINGLE, _NEGLIGIBLE_DOUBLE = 1e-30, 1e-290


class Primal(NamedTuple):
    """The vectors over a block's columns: the problem's data, and the primal points."""

    cost: Vector
    lower: Vector
    upper: Vector
    step_factor: Vector  # the square of the column's scale
    origin: Vector  # x°, the point of the last restart at a full check
    candidate: Vector  # x̂
    excluded: Mask  # whether the column is outside the working set
    cost_size: Vector  # c, or for a QP max(|c|, |Hx̂|)
    unit: float  # a dual residual is relative to this + |cost_size|


class Dual(NamedTuple):
    """The vectors over a block's rows: the rows' bounds, and the dual points."""

    lower: Vector  # the bounds of the row
    upper: Vector
    step_factor: Vector  # the square of the row's scale
    origin: Vector  # y°, the point of the last restart at a full check
    candidate: Vector  # ŷ
    excluded: Mask  # whether the row is outside the working set
    unit: float  # a violation is relative to this + |the violated bound|


def compacted(bounds: Vector) -> Vector:
    """Return `bounds` as a vector of one entry if all are equal, or else unchanged."""
    return bounds[:1].copy() if (bounds == bounds[:1]).all() else bounds


@inlined
def bounds_of(vectors: Any, line: int) -> tuple[float, float]:
    """Return a line's lower and upper bound, whether or not the vectors are `compacted`."""
    lower = vectors.lower[uint64(line if len(vectors.lower) > 1 else uint64(0))]
    return lower, vectors.upper[uint64(line if len(vectors.upper) > 1 else uint64(0))]


@inlined
def copy_bounds(vectors: Any, first: int, stop: int, lowers: Vector, uppers: Vector) -> None:
    """Copy the bounds of the lines from `first` to `stop`, whether or not they are `compacted`.

    A loop over the copies vectorises, and one that calls `bounds_of` does not.
    """
    for bounds, out in ((vectors.lower, lowers), (vectors.upper, uppers)):
        if len(bounds) == 1:
            out[:] = bounds[0]
        else:
            for k in span(0, stop - first):
                out[k] = bounds[uint64(first) + k]


@kernel
def inner(start: int, stop: int, a: Floats, b: Floats) -> float:
    """A span's terms of aᵀb, in double precision."""
    total = 0.0
    for k in span(start, stop):
        total = plus(total, np.float64(a[k]) * b[k])
    return total


@inlined
def clip(value: float, lower: float, upper: float) -> float:
    value = lower if value < lower else value
    return upper if value > upper else value


@inlined
def flushed(value: Any, like: Floats) -> Any:
    """Return `value`, or zero if it is negligible in the precision of the array `like`."""
    number = like.dtype.type
    negligible = _NEGLIGIBLE_DOUBLE if number(_NEGLIGIBLE_DOUBLE) else _NEGLIGIBLE_SINGLE
    return number(0) if abs(value) < number(negligible) else value


@inlined
def ascent(y: float, step: float, lower: float, upper: float, product: float, kink: float) -> float:
    """Return the dual proximal step from y, for a row with lower ≤ `product` ≤ upper.

    `kink` is the value of y that stands for a zero multiplier. The result is
    y + step · (lower − product) if that is above `kink`, y + step · (upper − product) if that is
    below it, and otherwise `kink`.
    """
    return clip(kink, y + step * (lower - product), y + step * (upper - product))
