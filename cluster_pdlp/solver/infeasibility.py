"""When to look for a certificate of infeasibility, and which rays count as one."""

import math
from dataclasses import dataclass, field

from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.rays import Origin, Ray, RayStatistics
from cluster_pdlp.shard.records import merge
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.group import ShardGroup

# The margin test of cuPDLPx uses 1e-8 for both. These leave room for a checker's rounding.
_VIOLATION = 0.9e-8
_MARGIN = 1.1e-8
_EXPLAINED_BY_POINT = 1e-3

# A search costs as much as some dozens of iterations, so searches thin out as the solve goes on.
_SEARCH_GROWTH = 1.5
_LONGEST_PAUSE = 2000

# Infeasibility keeps its residual away from zero. One that shrinks like this is not searched.
_SHRINKING = 0.7


def is_plausible(ray: RayStatistics) -> bool:
    """The tests that need no product with |A|.

    Each of the last two rejects rays of feasible problems that have very large solutions: there
    the violations are tiny beside the objective, but not beside the scaled ray or the iterate.
    """
    return (
        0 < ray.objective < math.inf
        and ray.max_violation <= _VIOLATION * ray.objective
        and ray.max_scaled_violation <= _VIOLATION
        and ray.violation_at_point <= _EXPLAINED_BY_POINT * ray.objective
    )


def is_certificate(ray: RayStatistics) -> bool:
    """Also: the objective is no rounding error, and the violations are no more than one."""
    return (
        is_plausible(ray)
        and ray.objective >= _MARGIN * ray.objective_magnitude
        and ray.max_violation <= _VIOLATION * ray.max_magnitude
    )


@dataclass
class CertificateSearch:
    due: int = 2  # the iteration of the next search
    residuals: dict[Kind, float] = field(default_factory=dict)  # at the last one

    def find_if_due(
        self, shards: ShardGroup, iteration: int, residuals: dict[Kind, float]
    ) -> Ray | None:
        if iteration < self.due:
            return None
        self.due = min(int(iteration * _SEARCH_GROWTH), iteration + _LONGEST_PAUSE)
        earlier, self.residuals = self.residuals, residuals
        rays = [
            Ray(kind, origin)
            for kind, residual in self.residuals.items()
            if residual > _SHRINKING * earlier.get(kind, math.inf)
            for origin in Origin
        ]
        return first_certificate(shards, rays) if rays else None


def first_certificate(shards: ShardGroup, rays: list[Ray]) -> Ray | None:
    sizes = map(max, zip(*shards.run(Shard.size_rays, rays), strict=True))
    rays = [
        ray._replace(scaled_size=size)
        for ray, size in zip(rays, sizes, strict=True)
        if 0 < size < math.inf
    ]
    for ray, statistics in zip(rays, _measure(shards, rays, magnitudes=False), strict=True):
        if is_plausible(statistics) and is_certificate(*_measure(shards, [ray], magnitudes=True)):
            return ray
    return None


def _measure(shards: ShardGroup, rays: list[Ray], magnitudes: bool) -> list[RayStatistics]:
    by_shard = shards.run(Shard.measure_rays, rays, magnitudes)
    return [merge(parts) for parts in zip(*by_shard, strict=True)]
