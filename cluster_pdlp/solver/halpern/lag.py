"""The lagging point's step ρ, and the watch for negative curvature."""

import math
from dataclasses import dataclass

from cluster_pdlp.model.errors import NotConvexError
from cluster_pdlp.shard.halpern.move import LagMove
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.solver.group import RunShards

_UNDERFLOW = 1e-300
_GAIN = 0.7  # as for the primal weight
# A lag dies away within 1 / ρ steps, and until then it hides a ray. So ρ is at least this over the
# iterations so far.
_LEAST_DECAYS = 10


@dataclass
class LagRule:
    """Steers ρ towards the ratio of the distances that u and x cover between two restarts."""

    enabled: bool = False
    log_step: float = 0.0

    def update(self, move: LagMove, iterations: int) -> None:
        """Move ln ρ part of the way to the log of that ratio, which is about 1 at most."""
        if 0 < move.bound_squared < math.inf and move.distance_squared < math.inf:
            ratio = math.sqrt(max(0.0, move.distance_squared) / move.bound_squared)
            target = min(1.0, max(ratio, _LEAST_DECAYS / iterations))
            self.log_step += _GAIN * (math.log(target) - self.log_step)

    def send(self, shards: RunShards, dual_size: float) -> None:
        """Have the next epoch take the step ρ, given its σ."""
        if self.enabled:
            shards.steps.post(HalpernSteps.set_lag_weight, math.exp(self.log_step) / dual_size)


def require_curvature(move: LagMove) -> None:
    """Refuse the problem if the objective curves the wrong way along the epoch's move."""
    if move.distance_squared < -move.margin - _UNDERFLOW:
        raise NotConvexError(
            "the problem is not convex: the iterations have met negative curvature. Q must be "
            "positive semidefinite to minimise, and negative semidefinite to maximise"
        )
