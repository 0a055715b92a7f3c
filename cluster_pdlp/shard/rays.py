"""Candidates for a certificate of infeasibility, taken from the iterates and measured.

A ray over the rows is a set of multipliers that may prove the primal infeasible. A ray over the
columns is a direction that may prove the dual infeasible.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from cluster_pdlp.kernels.sparse import SUM
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.block import Axis, Block, allowed, inner
from cluster_pdlp.shard.course import Course

_NOISE = 1e-13  # scaled entries below this part of the largest are rounding errors


class Origin(Enum):
    """The sequences that tend to a ray (Applegate, Díaz, Lu and Lubin, arXiv 2102.04592)."""

    LAST_MOVE = auto()
    SINCE_RESTART = auto()
    POINT = auto()
    AVERAGE = auto()  # since the restart, for the methods that keep one


class Ray(NamedTuple):
    kind: Kind
    origin: Origin
    scaled_size: float = 0.0  # its largest scaled entry on any shard


class RayStatistics(NamedTuple):
    """Of a ray whose largest scaled entry is 1. Violations lie on the other axis."""

    objective: float  # a certificate's is positive
    max_violation: float
    max_scaled_violation: float
    violation_at_point: float  # how much of the objective they explain at the candidate
    # The same without cancellation, if asked for.
    objective_magnitude: float = 0.0
    max_magnitude: float = 0.0


class Rays:
    def __init__(self, block: Block, course: Course) -> None:
        """`block` is the user's problem, even if `course` is a detour."""
        self._block = block
        self._iterates = course.iterates
        self._course = course
        self._adaptive = course.adaptive

    def scaled_size(self, ray: Ray) -> float:
        """A ray of size zero is not looked at further."""
        if ray.origin is Origin.AVERAGE and not self._adaptive:
            return 0.0
        return _largest(self._projected(ray) / self._scale(ray.kind))

    def vector(self, ray: Ray) -> Vector:
        """The ray in the user's units, with room for ghosts."""
        axis = self._block.axis(ray.kind)
        values = self._projected(ray) / ray.scaled_size
        values[np.abs(values) < _NOISE * self._scale(ray.kind)] = 0.0
        return np.concatenate([values, np.zeros(axis.size - axis.owned)])

    def measure(self, ray: Ray, magnitudes: bool) -> RayStatistics:
        block, axis = self._block, self._block.axis(ray.kind)
        across = block.across(axis)
        vector = self.vector(ray)
        own = vector[: axis.owned]
        product = block.multiply(across, vector, np.empty(across.size))
        if ray.kind == "row":
            reduced_costs = allowed(-product, across.lower, across.upper)
            violations, point = np.abs(product + reduced_costs), self._iterates.x
            gains, across_gains = _paired_bounds(axis, own), _paired_bounds(across, reduced_costs)
            objective = inner(gains, own) + inner(across_gains, reduced_costs)
        else:
            violations, point = np.abs(product - _recession(across, product)), self._iterates.y
            gains, across_gains = -block.cost, np.zeros(across.owned)
            objective = inner(gains, own)
        statistics = RayStatistics(
            objective,
            _largest(violations),
            _largest(violations * self._scale(across.layout.kind)),
            inner(violations, np.abs(point)),
        )
        if not magnitudes:
            return statistics
        sizes = block.fold(across, SUM, np.abs(vector), np.empty(across.size))
        total = inner(np.abs(gains), np.abs(own)) + inner(np.abs(across_gains), sizes)
        return statistics._replace(objective_magnitude=total, max_magnitude=_largest(sizes))

    def _projected(self, ray: Ray) -> Vector:
        iterates, axis = self._iterates, self._block.axis(ray.kind)
        point, anchor = iterates.point(ray.kind), iterates.anchor(ray.kind)
        match ray.origin:
            case Origin.LAST_MOVE:
                values = self._course.method.last_move(ray.kind)
            case Origin.SINCE_RESTART:
                values = point - anchor
            case Origin.POINT:
                values = point
            case Origin.AVERAGE:
                assert self._adaptive
                values = self._adaptive.average[ray.kind] - anchor
        if ray.kind == "row":
            return allowed(values, axis.lower, axis.upper)
        return _recession(axis, values)

    def _scale(self, kind: Kind) -> Vector:
        return np.sqrt(self._iterates.vectors(kind).step_factor)


def _recession(axis: Axis, values: Vector) -> Vector:
    """`values` with zeros where they lead towards a finite bound."""
    return np.where(np.isfinite(np.where(values > 0, axis.upper, axis.lower)), 0.0, values)


def _paired_bounds(axis: Axis, multipliers: Vector) -> Vector:
    return np.where(multipliers == 0, 0.0, np.where(multipliers > 0, axis.lower, axis.upper))


def _largest(values: Vector) -> float:
    return float(np.abs(values).max(initial=0.0))
