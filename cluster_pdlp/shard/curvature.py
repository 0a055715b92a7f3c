"""The operations that tell whether the shards' rows of Q are those of a convex objective."""

import math

import numpy as np
import scipy.linalg

from cluster_pdlp.kernels.products.sparse import PRODUCT
from cluster_pdlp.loading.block import Block
from cluster_pdlp.loading.coupling import ROUNDING_OF_DATA, Definiteness
from cluster_pdlp.model.arrays import Vector

_MOST_STEPS, _STEPS_PER_LOOK = 3000, 50
_BREAKDOWN = 1e-3  # as a part of the margin
_RISK = 1e-3  # of missing the least eigenvalue


def lanczos_definiteness(block: Block) -> Definiteness:
    """Judge S by Lanczos's method, with as many steps as it takes to bound its least eigenvalue."""
    operator = block.operator
    device, coupling = operator.device, operator.coupling
    if not coupling:  # so only noise on the diagonal is in doubt
        return Definiteness.WITHIN_ROUNDING_OF_DATA

    def inner(a: Vector, b: Vector) -> float:
        return operator.transport.totals(device.fetch(device.inner(a, b)))[0]

    # With these scales, an eigenvalue below −1 is beyond the margins.
    scales = coupling.columns / np.sqrt(np.where(coupling.columns, coupling.margins, 1.0))
    vector, previous = device.xp.empty(len(scales)), device.xp.zeros(len(scales))
    with device.filling([vector]) as (start,):
        start[:] = np.sin(np.square(operator.columns.numbering.owned_ids() + 1.0))
    diagonal: list[float] = []
    norms = [math.sqrt(inner(vector, vector))]
    while len(diagonal) < _MOST_STEPS and norms[-1] > _BREAKDOWN:
        vector /= norms[-1]
        product = scales * coupling.fold(PRODUCT, scales * vector) - norms[-1] * previous
        diagonal.append(inner(product, vector))
        vector, previous = product - diagonal[-1] * vector, vector
        norms.append(math.sqrt(inner(vector, vector)))
        if len(diagonal) % _STEPS_PER_LOOK == 0:
            if (least := _least_eigenvalue(diagonal, norms)) < -1:
                break
            if least > _largest_error(len(diagonal), norms[0]):
                return Definiteness.SEMIDEFINITE
    indefinite = _least_eigenvalue(diagonal, norms) < -1
    return Definiteness.INDEFINITE if indefinite else Definiteness.WITHIN_ROUNDING_OF_DATA


def _least_eigenvalue(diagonal: list[float], norms: list[float]) -> float:
    return float(scipy.linalg.eigvalsh_tridiagonal(diagonal, norms[1:-1], "i", (0, 0))[0])


def _largest_error(steps: int, start_norm: float) -> float:
    """How far below its estimate the least eigenvalue may lie, but for a small risk.

    After k steps from a random start, an error of ε times the spectrum's width has a chance of at
    most 1.648 √n exp(−√ε (2k − 1)) (Kuczyński and Woźniakowski, 1992).
    """
    root_of_size = math.sqrt(2) * start_norm
    return (math.log(1.648 * root_of_size / _RISK) / (2 * steps - 1)) ** 2 / ROUNDING_OF_DATA
