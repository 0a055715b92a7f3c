"""The schedule of scaling passes, and the estimate of the scaled matrix's norm."""

import math
from dataclasses import dataclass

import numpy as np

from cluster_pdlp.shard.scaling import Pass
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.budget import Budget
from cluster_pdlp.solver.group import ShardGroup

# The last pass guarantees ‖Ã‖₂ ≤ 1 (Pock and Chambolle, 2011).
_PDLP_SCHEDULE = [Pass.RUIZ] * 10 + [Pass.POCK_CHAMBOLLE]
_HALPERN_SCHEDULE = [Pass.GEOMETRIC_MEAN] * 12 + _PDLP_SCHEDULE  # as in cuPDLPx

_MOST_LANCZOS_STEPS = 40
_LANCZOS_MARGIN = 1.01  # the estimate comes from below, and is within 1% after those steps


@dataclass(frozen=True)
class ScaledSizes:
    matrix_norm: float  # for adaptive steps, which need no bound, only the largest entry
    cost_norm: float
    bounds_norm: float
    bound_sizes_norm: float


def precondition(shards: ShardGroup, budget: Budget, adaptive: bool) -> ScaledSizes:
    """Scale on the shards. If the budget runs out first, no step may follow."""
    shards.run(Shard.start_scaling)
    for kind in _PDLP_SCHEDULE if adaptive else _HALPERN_SCHEDULE:
        if not budget.exhausted():
            shards.run(Shard.rescale, kind)
    norm = (
        max(shards.run(Shard.largest_scaled_entry)) if adaptive else estimate_norm(shards, budget)
    )
    return ScaledSizes(norm or 1.0, *map(math.sqrt, shards.merged(Shard.finish_scaling)))


def estimate_norm(shards: ShardGroup, budget: Budget) -> float:
    """‖Ã‖₂ by Golub-Kahan bidiagonalisation, which needs fewer products than power iteration."""
    norm = math.sqrt(sum(shards.run(Shard.start_bidiagonalization)))
    entries: list[float] = []  # diagonal and subdiagonal, alternating
    estimate = 0.0
    while len(entries) < 2 * _MOST_LANCZOS_STEPS and norm > 1e-10:
        if estimate >= 1.0 or budget.exhausted():
            return 1.0
        norm = math.sqrt(sum(shards.run(Shard.bidiagonalize, norm)))
        if not math.isfinite(norm):
            return 1.0
        entries.append(norm)
        bidiagonal = np.zeros((len(entries) // 2 + 1,) * 2)
        steps = np.arange(len(entries))
        bidiagonal[(steps + 1) // 2, steps // 2] = entries
        estimate = _LANCZOS_MARGIN * float(np.linalg.norm(bidiagonal, 2))
    return min(estimate, 1.0) or 1.0
