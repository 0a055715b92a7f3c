"""The schedule of scaling passes."""

import math
from dataclasses import dataclass

from cluster_pdlp.kernels.records import merge
from cluster_pdlp.shard.scaling import Pass, Scaling
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.budget import Budget
from cluster_pdlp.solver.group import ShardGroup

# Halpern's steps adapt to each line, so a rough scaling would do for them. But a poor one lets a
# ray of a feasible problem pass for a certificate, so the passes go on until the scales settle.
_GEOMETRIC_PASSES, _SETTLED = 16, 1.5
_RUIZ_PASSES = 10  # PDLP's


@dataclass(frozen=True)
class ScaledSizes:
    """The scaled problem's magnitudes, from which a method takes its first step and weight."""

    largest_entry: float  # which only adaptive steps need
    cost_norm: float
    bounds_norm: float
    bound_sizes_norm: float


def precondition(shards: ShardGroup, budget: Budget, adaptive: bool) -> ScaledSizes:
    """Find the scales for an `adaptive` method or for Halpern's, and set the step factors.

    If the budget runs out the passes end early, and no step may be taken with their scales.
    """
    shards.call(Shard.start_scaling)
    kind = Pass.RUIZ if adaptive else Pass.GEOMETRIC_MEAN
    for _ in range(_RUIZ_PASSES if adaptive else _GEOMETRIC_PASSES):
        if budget.exhausted():
            break
        change = max(shards.scaling.call(Scaling.apply, kind))
        if change < _SETTLED and not adaptive:
            break
    shards.scaling.call(Scaling.apply, Pass.POCK_CHAMBOLLE)
    largest = max(shards.scaling.call(Scaling.largest_entry)) if adaptive else 1.0
    squared_norms = merge(shards.call(Shard.finish_scaling))
    return ScaledSizes(largest or 1.0, *map(math.sqrt, squared_norms))
