"""The operations that tell whether the shards' rows of Q are those of a convex objective."""

import math

import numpy as np
import scipy.linalg

from cluster_pdlp.kernels.sparse import PRODUCT
from cluster_pdlp.loading.coupling import Convexity
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.shard.shard import Shard

_LANCZOS_STEPS = 100
_BREAKDOWN = 1e-3  # as a part of the margin


def convexity(shard: Shard) -> Convexity:
    """What this shard's rows of Q showed when they were loaded."""
    return shard.block.convexity


def finds_negative_curvature(shard: Shard) -> bool:
    """Whether some Lanczos steps prove S indefinite, beyond the rounding of its data."""
    device, coupling = shard.device, shard.block.coupling
    assert coupling

    def inner(a: Vector, b: Vector) -> float:
        return shard.transport.totals(device.fetch(device.inner(a, b)))[0]

    # With these scales, an eigenvalue below −1 is beyond the margins.
    scales = coupling.columns / np.sqrt(np.where(coupling.columns, coupling.margins, 1.0))
    vector, previous = device.xp.empty(len(scales)), device.xp.zeros(len(scales))
    with device.filling([vector]) as (start,):
        start[:] = np.sin(np.square(shard.block.columns.numbering.owned_ids() + 1.0))
    diagonal: list[float] = []
    norms = [math.sqrt(inner(vector, vector))]
    while len(diagonal) < _LANCZOS_STEPS and norms[-1] > _BREAKDOWN:
        vector /= norms[-1]
        product = scales * coupling.fold(PRODUCT, scales * vector) - norms[-1] * previous
        diagonal.append(inner(product, vector))
        vector, previous = product - diagonal[-1] * vector, vector
        norms.append(math.sqrt(inner(vector, vector)))
    return bool(scipy.linalg.eigvalsh_tridiagonal(diagonal, norms[1:-1])[0] < -1)
