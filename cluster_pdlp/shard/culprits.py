"""The operations that find the lines which a result's message names."""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.loading.operator import Axis
from cluster_pdlp.model.arrays import Indices, Vector
from cluster_pdlp.model.instance import ACROSS, Kind
from cluster_pdlp.shard.certificates.rays import Ray, Rays
from cluster_pdlp.shard.run import Run

_NEGLIGIBLE = 1e-9  # of a certificate's largest scaled entry


class Culprit(NamedTuple):
    """A row or a column, in the user's numbering, with a weight by which to rank it."""

    weight: float
    number: int
    value: float  # its residual, or its entry in a certificate


class Culprits(NamedTuple):
    """How many of a shard's lines have any weight, and the heaviest of them."""

    total: int
    heaviest: list[Culprit]


def worst_line(run: Run, kind: Kind) -> Culprits:
    """The owned line with the largest relative residual, as of the run's last measurement."""
    iterates, axis, to_host = run.iterates, run.operator.axis(kind), run.operator.device.to_host
    products = to_host(iterates.products[kind][: axis.owned])
    if kind == "row":
        data = products.clip(*run.block.data.rows.each(to_host))
        residuals = np.abs(products - data)
    else:
        data, cost = to_host(iterates.primal.cost_size), to_host(run.block.data.cost)
        residuals = np.abs(cost - products - to_host(iterates.reduced_costs()))
    return _heaviest(axis, residuals / (iterates.vectors(kind).unit + np.abs(data)), residuals, 1)


def carrying_lines(run: Run, ray: Ray, count: int) -> Culprits:
    """The `count` owned lines with the largest scaled entries in a certificate."""
    axis, to_host = run.operator.axis(ray.kind), run.operator.device.to_host
    entries = to_host(Rays(run).vector(ray)[: axis.owned])
    weights = np.abs(entries) / np.sqrt(to_host(run.step_factors[ray.kind]))
    return _heaviest(axis, weights * (weights > _NEGLIGIBLE), entries, count)


def carrying_bounds(run: Run, ray: Ray, count: int) -> Culprits:
    """The `count` owned columns whose bounds take the largest scaled part of −Aᵀy, for a ray y."""
    axis, to_host = run.operator.axis(ACROSS[ray.kind]), run.operator.device.to_host
    multipliers = -to_host(run.operator.product(axis, Rays(run).vector(ray)))
    bounded = np.isfinite(np.where(multipliers > 0, *run.block.data.columns.each(to_host)))
    weights = np.abs(multipliers) * np.sqrt(to_host(run.step_factors["column"]))
    return _heaviest(axis, weights * (bounded & (weights > _NEGLIGIBLE)), multipliers, count)


def largest_positive(weights: Vector, count: int) -> Indices:
    """The places of at most `count` of the largest positive `weights`, in no order."""
    lines = np.flatnonzero(weights > 0)
    return lines[np.argpartition(weights[lines], -count)[-count:]] if len(lines) > count else lines


def _heaviest(axis: Axis, weights: Vector, values: Vector, count: int) -> Culprits:
    lines, total = largest_positive(weights, count), int(np.count_nonzero(weights > 0))
    fields = weights[lines], axis.numbering.to_global(lines), values[lines]
    return Culprits(total, list(map(Culprit, *(field.tolist() for field in fields))))
