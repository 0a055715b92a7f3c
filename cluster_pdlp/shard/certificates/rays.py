"""Candidates for a certificate of infeasibility, taken from the iterates and measured.

A ray over the rows is a set of multipliers that may prove the primal infeasible. A ray over the
columns is a direction that may prove the dual infeasible.
"""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from cluster_pdlp.kernels.checks import rays
from cluster_pdlp.kernels.checks.rays import RayAxis, RaySize, RayStatistics
from cluster_pdlp.kernels.products.sparse import PRODUCT, SUM
from cluster_pdlp.kernels.records import merge
from cluster_pdlp.loading.operator import Axis
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.run import Run


class Source(Enum):
    """Where the entries of a ray come from."""

    LAST_MOVE = auto()
    SINCE_RESTART = auto()
    POINT = auto()
    AVERAGE = auto()  # since the restart, for the methods that keep one
    GIVEN = auto()  # by a direct method


# The sequences that tend to a ray (Applegate, Díaz, Lu and Lubin, arXiv 2102.04592).
FROM_ITERATES = Source.LAST_MOVE, Source.SINCE_RESTART, Source.POINT, Source.AVERAGE


class Ray(NamedTuple):
    """Names a ray, whose entries the shards can compute again from their iterates."""

    kind: Kind
    source: Source
    scaled_size: float = 0.0  # its largest scaled entry on any shard
    noise: float = 1e-13  # scaled entries below this part of the largest are dropped
    radius: float = 0.0  # of a certificate: it rules out every solution of less 1-norm


class Rays:
    """Takes rays from a run, or from its side run, and measures them on the run's own problem."""

    def __init__(self, run: Run) -> None:
        self._operator, self._data = run.operator, run.block.data
        moving = run.side or run
        self._iterates, self._steps = moving.iterates, moving.steps
        self._given = run.given_ray

    def scaled_sizes(self, candidates: Sequence[Ray]) -> list[float]:
        """Each ray's largest scaled entry here, or zero if the run's method has no such ray."""
        fetch = self._operator.device.fetch
        return [fetch(self._projected(ray)[1]).max_scaled_entry for ray in candidates]

    def vector(self, ray: Ray) -> Vector:
        """The ray's local entries in the user's units, with a largest scaled entry of 1."""
        axis, (vector, _) = self._operator.axis(ray.kind), self._projected(ray)
        arguments = self._ray_axis(axis), ray.scaled_size, ray.noise, vector
        axis.device.run(rays.normalize, axis.owned_spans, *arguments)
        return vector

    def measure(self, ray: Ray, magnitudes: bool) -> RayStatistics:
        """The ray's objective and violations. `magnitudes` adds the sums without cancellation."""
        operator, multipliers = self._operator, ray.kind == "row"
        axis = operator.axis(ray.kind)
        across, vector, device = operator.across(axis), self.vector(ray), operator.device
        terms = axis.owned_spans, multipliers, self._ray_axis(axis), self._data.cost, vector
        along = device.reduce(RayStatistics(), rays.own_terms, *terms)
        bending = [] if multipliers else self._bending(vector[: axis.owned])
        products = operator.product(across, vector)
        sizes = (
            operator.product(across, np.abs(vector, out=vector), SUM) if magnitudes else products
        )
        lines = across.owned_spans, multipliers, self._ray_axis(across)
        vectors = self._iterates.point(across.kind), products, sizes
        others = device.reduce(RayStatistics(), rays.across_terms, *lines, *vectors)
        return merge(device.fetch([along, others, *bending]))

    def _bending(self, direction: Vector) -> list[RayStatistics]:
        """The violations of Sd = 0 by a `direction` d, as of equalities, if Q couples columns."""
        operator, primal = self._operator, self._iterates.primal
        if not (coupling := operator.coupling):
            return []
        zero, norms = operator.device.xp.zeros(1), coupling.fold(SUM, np.sqrt(primal.step_factor))
        rows = RayAxis(zero, zero, 1 / np.square(np.where(norms > 0, norms, 1.0)))
        products = coupling.fold(PRODUCT, direction), coupling.fold(SUM, np.abs(direction))
        terms = operator.columns.owned_spans, False, rows, self._iterates.x, *products
        return [operator.device.reduce(RayStatistics(), rays.across_terms, *terms)]

    def _projected(self, ray: Ray) -> tuple[Vector, RaySize]:
        """The ray's vector, with zeros where its bounds forbid its sign, and its size."""
        iterates, axis = self._iterates, self._operator.axis(ray.kind)
        point, origin = iterates.point(ray.kind), iterates.origin(ray.kind)
        vector = axis.device.xp.zeros(axis.size)
        owned = vector[: axis.owned]
        match ray.source:
            case Source.LAST_MOVE:
                assert self._steps
                self._steps.last_move(ray.kind, owned)
            case Source.SINCE_RESTART:
                np.subtract(point, origin, out=owned)
            case Source.POINT:
                owned[:] = point
            case Source.AVERAGE:
                if self._steps and (average := self._steps.average(ray.kind)) is not None:
                    np.subtract(average, origin, out=owned)
            case Source.GIVEN:
                owned[:] = self._given
        if axis.curvature is not None:  # a ray has no entry on a curved line
            owned *= axis.curvature == 0
        projection = ray.kind == "row", self._ray_axis(axis), vector
        return vector, axis.device.reduce(RaySize(), rays.project, axis.owned_spans, *projection)

    def _ray_axis(self, axis: Axis) -> RayAxis:
        lower, upper = self._data.bounds(axis.kind)
        return RayAxis(lower, upper, self._iterates.vectors(axis.kind).step_factor)
