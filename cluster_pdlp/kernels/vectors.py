"""The vectors of a block's columns and rows, in the user's own units.

A bound that all lines share is stored once. NumPy broadcasts it, and kernels use `bounds_of`.
"""

from typing import Any, NamedTuple

from numba import uint64

from cluster_pdlp.jit import inlined
from cluster_pdlp.model.arrays import Mask, Vector


class Primal(NamedTuple):
    cost: Vector
    lower: Vector
    upper: Vector
    step_factor: Vector  # the square of the column's scale
    anchor: Vector  # x⁰, of the last restart
    candidate: Vector  # x̂
    excluded: Mask  # out of the working set


class Dual(NamedTuple):
    lower: Vector  # the bounds of the row
    upper: Vector
    step_factor: Vector
    anchor: Vector
    candidate: Vector
    excluded: Mask


def compacted(bounds: Vector) -> Vector:
    return bounds[:1].copy() if (bounds == bounds[:1]).all() else bounds


@inlined
def bounds_of(own: Any, line: int) -> tuple[float, float]:
    lower = own.lower[uint64(line if len(own.lower) > 1 else uint64(0))]
    return lower, own.upper[uint64(line if len(own.upper) > 1 else uint64(0))]


@inlined
def clip(value: float, lower: float, upper: float) -> float:
    value = lower if value < lower else value
    return upper if value > upper else value


@inlined
def ascent(y: float, step: float, lower: float, upper: float, product: float, zero: float) -> float:
    """`zero`, unless the pull towards one of the row's bounds gives the sign that it allows."""
    return clip(zero, y + step * (lower - product), y + step * (upper - product))
