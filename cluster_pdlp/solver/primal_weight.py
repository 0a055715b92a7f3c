"""The primal weight ω, which sets the ratio of the dual step to the primal one."""

import math

from cluster_pdlp.shard.iterates import Statistics
from cluster_pdlp.solver.preconditioning import ScaledSizes

# The controller of cuPDLPx (arXiv 2507.14051), with the constants of its code.
_PROPORTIONAL_GAIN = 0.99
_INTEGRAL_GAIN = 0.01
_INTEGRAL_DECAY = 0.3
_SHORTEST_DISTANCE = 1e-16

# cuPDLPx stops steering when a distance or a residual is zero. Here the dual residual of an LP with
# boxed columns is always zero, and an x that rests at its bounds calls for longer dual steps. So
# the controller goes on, within these limits.
_LARGEST_ERROR = math.log(1e3)
_WIDEST_DRIFT = math.log(1e12)


class PrimalWeight:
    """Steers ω towards ‖Δy‖/‖Δx‖, the ratio of the distances covered between two restarts."""

    def __init__(self, sizes: ScaledSizes) -> None:
        # Measuring x and y in these units equals scaling the bounds and the costs to norm 1.
        self._primal_unit = 1.0 + sizes.bounds_norm
        self._dual_unit = 1.0 + sizes.cost_norm
        self.reset()

    @property
    def value(self) -> float:
        ratio = self._dual_unit / self._primal_unit
        return math.exp(self._drift) * (ratio if 0 < ratio < math.inf else 1.0)

    def reset(self) -> None:
        self._drift = self._integral = 0.0

    def update(self, statistics: Statistics) -> None:
        primal = math.sqrt(statistics.columns.distance_squared) / self._primal_unit
        dual = math.sqrt(statistics.rows.distance_squared) / self._dual_unit
        if not _SHORTEST_DISTANCE < primal + dual < math.inf:
            return
        target = math.log(dual or 1e-300) - math.log(primal or 1e-300)
        error = _within(_LARGEST_ERROR, target - self._drift)
        self._integral = _INTEGRAL_DECAY * self._integral + error
        change = _PROPORTIONAL_GAIN * error + _INTEGRAL_GAIN * self._integral
        self._drift = _within(_WIDEST_DRIFT, self._drift + change)


def _within(limit: float, value: float) -> float:
    return max(-limit, min(limit, value))
