"""The schedule of scaling passes."""

import math
from dataclasses import dataclass

from cluster_pdlp.shard.scaling import Pass
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.budget import Budget
from cluster_pdlp.solver.group import ShardGroup

# Halpern's steps adapt to each line, so a rough scaling would do for them. But a poor one lets a
# ray of a feasible problem pass for a certificate, so the passes go on until the scales settle.
_GEOMETRIC_PASSES, _SETTLED = 16, 1.5
_RUIZ_PASSES = 10  # PDLP's


@dataclass(frozen=True)
class ScaledSizes:
    largest_entry: float  # which only adaptive steps need
    cost_norm: float
    bounds_norm: float
    bound_sizes_norm: float


def precondition(shards: ShardGroup, budget: Budget, adaptive: bool) -> ScaledSizes:
    """Scale on the shards. If the budget runs out first, no step may follow."""
    shards.run(Shard.start_scaling)
    for _ in range(_RUIZ_PASSES if adaptive else _GEOMETRIC_PASSES):
        if budget.exhausted():
            break
        change = max(shards.run(Shard.rescale, Pass.RUIZ if adaptive else Pass.GEOMETRIC_MEAN))
        if change < _SETTLED and not adaptive:
            break
    shards.run(Shard.rescale, Pass.POCK_CHAMBOLLE)
    largest = max(shards.run(Shard.largest_scaled_entry)) if adaptive else 1.0
    return ScaledSizes(largest or 1.0, *map(math.sqrt, shards.merged(Shard.finish_scaling)))
