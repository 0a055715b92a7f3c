"""When to look for a certificate of infeasibility, and which rays count as one."""

import math
from dataclasses import dataclass, field

from cluster_pdlp.kernels.checks.rays import CANCELLED, RayStatistics
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.certificates.rays import FROM_ITERATES, Ray, Rays, Source
from cluster_pdlp.shard.certificates.sharpening import sharpen
from cluster_pdlp.solver.group import RunShards
from cluster_pdlp.solver.method import Method

# The margin test of cuPDLPx uses 1e-8 for both. These leave room for a checker's rounding.
_VIOLATION = 0.9e-8
_MARGIN = 1.1e-8
_LEAST_MARGIN = 2e-13  # which rounding in the sums cannot explain, though rounded data can
# A ray that violates a line by more of its terms may only show that lines are nearly parallel.
_ROUNDING = 1e-14
_EXPLAINED_BY_POINT = 1e-3
_NEAR_MISS = 1e-3  # a scaled violation
_NEAR_MISS_EXPLAINED_BY_POINT = 0.5
# A line that only a ray's noise touches is violated by all of its terms. So a ray is cleaned by
# dropping its scaled entries below each of these in turn.
_NOISE_LEVELS = 1e-13, 1e-10, 1e-7, 1e-4, 0.0

# A search costs as much as some dozens of iterations, so searches thin out as the solve goes on.
_SEARCH_GROWTH = 1.5
_LONGEST_INTERVAL = 2000  # iterations

# Infeasibility keeps its residual away from zero. One that shrinks like this is not searched.
_SHRINKING = 0.7


def is_near_miss(ray: RayStatistics) -> bool:
    """Whether a ray is close enough to a certificate that the method should keep its direction.

    Where costs are small, an optimal y is nearly a ray too. But at a feasible point the violations
    of any ray account for all of its objective.
    """
    return (
        ray.objective > 0
        and ray.max_scaled_violation <= _NEAR_MISS
        and ray.violation_at_point <= _NEAR_MISS_EXPLAINED_BY_POINT * ray.objective
    )


def is_plausible(ray: RayStatistics) -> bool:
    """Whether a ray is worth sharpening, and the products with |A| that a certificate needs."""
    return 0 < ray.objective < math.inf and ray.max_scaled_violation <= _VIOLATION


def is_certificate(ray: RayStatistics, tol: float) -> bool:
    """Whether a ray rules out every point, even one that may miss each line by `tol`.

    Its objective must be above rounding, and each of its violations within it. A ray that only
    shows that solutions are large violates some line by all of that line's terms.
    """
    # Solutions must be far out, in the user's units or beside the sizes that the terms suggest.
    violation = min(ray.max_violation, ray.max_relative_violation * ray.objective_magnitude)
    return (
        tol * ray.tolerated_objective < ray.objective < math.inf
        and ray.objective >= (_MARGIN if tol else _LEAST_MARGIN) * ray.objective_magnitude
        and violation <= _VIOLATION * ray.objective
        and ray.max_relative_violation <= CANCELLED
        and ray.violation_at_point <= _EXPLAINED_BY_POINT * ray.objective
    )


@dataclass
class CertificateSearch:
    """Measures a run's rays at ever longer intervals, where a residual has stopped falling."""

    due: int = 2  # the iteration of the next search
    residuals: dict[Kind, float] = field(default_factory=dict)  # at the last search

    def find_if_due(
        self,
        shards: RunShards,
        method: Method,
        iteration: int,
        residuals: dict[Kind, float],
        tol: float,
    ) -> Ray | None:
        """Search if it is time to, and return a ray that proves infeasibility if there is one."""
        if iteration < self.due:
            return None
        self.due = min(int(iteration * _SEARCH_GROWTH), iteration + _LONGEST_INTERVAL)
        earlier, self.residuals = self.residuals, residuals
        rays = [
            Ray(kind, source)
            for kind, residual in self.residuals.items()
            if residual > _SHRINKING * earlier.get(kind, math.inf) and method.may_follow_ray(kind)
            for source in FROM_ITERATES
        ]
        rays = _sized(shards, rays) if rays else []
        measured = {ray: _measure(shards, ray, magnitudes=False) for ray in rays}
        method.record_ray_search(any(map(is_near_miss, measured.values())))
        return _first_proved(shards, [ray for ray in rays if is_plausible(measured[ray])], tol)


def certified(shards: RunShards, ray: Ray, tol: float) -> Ray | None:
    """Return `ray`, sharpened and with its radius, if it proves infeasibility on the shards."""
    return _first_proved(shards, _sized(shards, [ray]), tol)


def _sized(shards: RunShards, rays: list[Ray]) -> list[Ray]:
    """Those `rays` whose scaled size is positive and finite, each with that size."""
    sizes = map(max, zip(*shards.rays.call(Rays.scaled_sizes, rays), strict=True))
    return [
        ray._replace(scaled_size=size)
        for ray, size in zip(rays, sizes, strict=True)
        if 0 < size < math.inf
    ]


def _first_proved(shards: RunShards, rays: list[Ray], tol: float) -> Ray | None:
    for ray in (ray._replace(noise=noise) for ray in rays for noise in _NOISE_LEVELS):
        if is_certificate(found := _measure(shards, ray, magnitudes=True), tol):
            return _exact(ray, found) or _sharpened(shards, ray, tol)
    return None


def _sharpened(shards: RunShards, ray: Ray, tol: float) -> Ray | None:
    shards.call(sharpen, ray)
    for given in _sized(shards, [Ray(ray.kind, Source.GIVEN, noise=0.0)]):
        if is_certificate(found := _measure(shards, given, magnitudes=True), tol):
            return _exact(given, found)
    return None


def _exact(ray: Ray, found: RayStatistics) -> Ray | None:
    """The `ray` with its radius, if rounding explains all its violations."""
    radius = found.objective / found.max_violation if found.max_violation else math.inf
    return ray._replace(radius=radius) if found.max_relative_violation <= _ROUNDING else None


def _measure(shards: RunShards, ray: Ray, magnitudes: bool) -> RayStatistics:
    return shards.rays.reduce(Rays.measure, ray, magnitudes)
