"""The vectors of a block's columns and rows, in the user's own units."""

from typing import NamedTuple

from cluster_pdlp.jit import inlined
from cluster_pdlp.model.arrays import Mask, Vector


class Primal(NamedTuple):
    cost: Vector
    lower: Vector
    upper: Vector
    step_factor: Vector  # the square of the column's scale
    anchor: Vector  # x⁰, of the last restart
    candidate: Vector  # x̂
    left: Mask  # out of the working set


class Dual(NamedTuple):
    lower: Vector  # the bounds of the row
    upper: Vector
    step_factor: Vector
    anchor: Vector
    candidate: Vector
    left: Mask


@inlined
def clip(value: float, lower: float, upper: float) -> float:
    value = lower if value < lower else value
    return upper if value > upper else value


@inlined
def ascent(y: float, step: float, lower: float, upper: float, product: float, zero: float) -> float:
    """`zero`, unless the pull towards one of the row's bounds gives the sign that it allows."""
    return clip(zero, y + step * (lower - product), y + step * (upper - product))
