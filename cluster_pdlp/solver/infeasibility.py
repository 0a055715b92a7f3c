"""When to look for a certificate of infeasibility, and which rays count as one."""

import math
from dataclasses import dataclass, field

from cluster_pdlp.kernels.rays import RayStatistics
from cluster_pdlp.kernels.records import merge
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.rays import Origin, Ray, Rays
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.method import Method

# The margin test of cuPDLPx uses 1e-8 for both. These leave room for a checker's rounding.
_VIOLATION = 0.9e-8
_MARGIN = 1.1e-8
_EXPLAINED_BY_POINT = 1e-3
_NEAR_MISS = 1e-3  # a scaled violation

# A search costs as much as some dozens of iterations, so searches thin out as the solve goes on.
_SEARCH_GROWTH = 1.5
_LONGEST_INTERVAL = 2000  # iterations

# Infeasibility keeps its residual away from zero. One that shrinks like this is not searched.
_SHRINKING = 0.7


def is_near_miss(ray: RayStatistics) -> bool:
    """Whether a ray is close enough to a certificate that the method should keep its direction."""
    return ray.objective > 0 and ray.max_scaled_violation <= _NEAR_MISS


def is_plausible(ray: RayStatistics) -> bool:
    """Whether a ray passes the tests of a certificate that need no product with |A|.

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
    """Whether a ray is plausible, with an objective above rounding and violations within it."""
    return (
        is_plausible(ray)
        and ray.objective >= _MARGIN * ray.objective_magnitude
        and ray.max_violation <= _VIOLATION * ray.max_magnitude
    )


@dataclass
class CertificateSearch:
    """Measures a run's rays at ever longer intervals, where a residual has stopped falling."""

    due: int = 2  # the iteration of the next search
    residuals: dict[Kind, float] = field(default_factory=dict)  # at the last search

    def find_if_due(
        self, shards: ShardGroup, method: Method, iteration: int, residuals: dict[Kind, float]
    ) -> Ray | None:
        """Search if it is time to, and return a ray that proves infeasibility if there is one."""
        if iteration < self.due:
            return None
        self.due = min(int(iteration * _SEARCH_GROWTH), iteration + _LONGEST_INTERVAL)
        earlier, self.residuals = self.residuals, residuals
        rays = [
            Ray(kind, origin)
            for kind, residual in self.residuals.items()
            if residual > _SHRINKING * earlier.get(kind, math.inf) and method.may_follow_ray(kind)
            for origin in Origin
        ]
        measured = _measured(shards, rays) if rays else {}
        method.record_ray_search(any(map(is_near_miss, measured.values())))
        return _first_proved(shards, measured)


def first_certificate(shards: ShardGroup, rays: list[Ray]) -> Ray | None:
    """The first of `rays` that proves infeasibility on the shards, if one does."""
    return _first_proved(shards, _measured(shards, rays))


def _measured(shards: ShardGroup, rays: list[Ray]) -> dict[Ray, RayStatistics]:
    """The statistics, without magnitudes, of those `rays` whose size is positive and finite."""
    sizes = map(max, zip(*shards.rays.call(Rays.scaled_sizes, rays), strict=True))
    rays = [
        ray._replace(scaled_size=size)
        for ray, size in zip(rays, sizes, strict=True)
        if 0 < size < math.inf
    ]
    return dict(zip(rays, _measure(shards, rays, magnitudes=False), strict=True))


def _first_proved(shards: ShardGroup, measured: dict[Ray, RayStatistics]) -> Ray | None:
    for ray, statistics in measured.items():
        if is_plausible(statistics) and is_certificate(*_measure(shards, [ray], magnitudes=True)):
            return ray
    return None


def _measure(shards: ShardGroup, rays: list[Ray], magnitudes: bool) -> list[RayStatistics]:
    by_shard = shards.rays.call(Rays.measure, rays, magnitudes)
    return [merge(parts) for parts in zip(*by_shard, strict=True)]
