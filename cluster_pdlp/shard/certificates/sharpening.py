"""The operation that takes a ray from a certificate's first eleven digits to all of them.

Iterates get no further than that. If the lines of the proof are only nearly parallel, no ray does.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cluster_pdlp.kernels.products.sparse import PRODUCT, SUM
from cluster_pdlp.loading.block import Block
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.shard.certificates.rays import Ray, Rays
from cluster_pdlp.shard.run import Run

_CANCELLED = 1e-9  # a product below this part of its terms is meant to be zero
_SHARP = 2e-16  # the root mean square of those parts that rounding leaves
_MOST_STEPS = 300


class _Equations(NamedTuple):
    """Products of the ray that should be zero, each with one over its terms as its weight."""

    product: Callable[[Vector], Vector]
    transposed: Callable[[Vector], Vector]
    weights: Vector


def sharpen(run: Run, ray: Ray) -> None:
    """Make the run's given ray the one nearest to `ray` whose cancelled products are zero.

    This is the conjugate gradient method on least squares, for the relative change of each entry.
    """
    device = run.operator.device

    def squared(vectors: list[Vector]) -> float:
        terms = device.fetch([device.inner(v, v) for v in vectors])
        return run.operator.transport.totals(sum(terms))[0]

    vector = Rays(run).vector(ray)[: run.operator.axis(ray.kind).owned]
    systems, sizes = _equations(run.block, ray, vector), np.abs(vector)
    residuals = [each.weights * each.product(vector) for each in systems]
    sharp = _SHARP**2 * squared([(each.weights > 0).astype(float) for each in systems])
    change, direction, former = 0 * vector, 0 * vector, np.inf
    for _ in range(_MOST_STEPS):
        pairs = zip(systems, residuals, strict=True)
        slope = sizes * sum(each.transposed(each.weights * residual) for each, residual in pairs)
        if not (squared(residuals) > sharp and (steepness := squared([slope])) > 0):
            break
        direction, former = steepness / former * direction - slope, steepness
        images = [each.weights * each.product(sizes * direction) for each in systems]
        length = steepness / (squared(images) or np.inf)
        change += length * direction
        for residual, image in zip(residuals, images, strict=True):
            residual += length * image
    run.given_ray = vector + sizes * change


def _equations(block: Block, ray: Ray, vector: Vector) -> list[_Equations]:
    operator = block.operator
    axis = operator.axis(ray.kind)
    across, sizes, product = operator.across(axis), np.abs(vector), operator.product

    def weights(products: Vector, terms: Vector) -> Vector:
        return (np.abs(products) < _CANCELLED * terms) / np.where(terms > 0, terms, 1.0)

    # A product may have either sign at a boxed column for a ray y, and at a free row for a ray x.
    lower, upper = map(np.isfinite, block.data.bounds(across.kind))
    restricted = ~(lower & upper) if ray.kind == "row" else lower | upper
    of_lines = restricted * weights(product(across, vector), product(across, sizes, SUM))
    systems = [_Equations(partial(product, across), partial(product, axis), of_lines)]
    if ray.kind == "column" and (coupling := operator.coupling):
        bend = partial(coupling.fold, PRODUCT)
        systems.append(_Equations(bend, bend, weights(bend(vector), coupling.fold(SUM, sizes))))
    return systems
