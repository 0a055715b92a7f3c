"""The primal weight ω, which sets the ratio of the dual step to the primal one."""

import math
from dataclasses import dataclass

from cluster_pdlp.shard.working_block import Move
from cluster_pdlp.solver.preconditioning import ScaledSizes

# The controller of cuPDLPx (arXiv 2507.14051), damped: at its gain of 0.99, ω can swing ever wider
# until rounding stalls the iteration.
_PROPORTIONAL_GAIN = 0.7
_INTEGRAL_GAIN = 0.01
_INTEGRAL_DECAY = 0.3
_SHORTEST_DISTANCE = 1e-16

# cuPDLPx stops steering when the residuals are far apart. Here the dual residual of an LP with
# boxed columns is always zero, so the last step's moves stand in for the residuals, and an
# imbalance between them pulls ω back.
_TOLERATED_IMBALANCE = math.log(1e2)
_IMBALANCE_GAIN = 0.25

_LARGEST_CHANGE = math.log(1e3)
_WIDEST_DRIFT = math.log(1e12)


@dataclass
class PrimalWeight:
    """Steers ω towards ‖Δy‖/‖Δx‖, the ratio of the distances covered between two restarts."""

    # Measuring x and y in these units equals scaling the bounds and the costs to norm 1.
    primal_unit: float
    dual_unit: float
    drift: float = 0.0  # ln ω in those units
    integral: float = 0.0

    @classmethod
    def of(cls, sizes: ScaledSizes) -> "PrimalWeight":
        return cls(1.0 + sizes.bounds_norm, 1.0 + sizes.cost_norm)

    @property
    def value(self) -> float:
        ratio = self.dual_unit / self.primal_unit
        return math.exp(self.drift) * (ratio if 0 < ratio < math.inf else 1.0)

    def reset(self) -> None:
        self.drift = self.integral = 0.0

    def update(self, move: Move) -> None:
        travels = move.mean_travels
        primal, dual = travels["column"] / self.primal_unit, travels["row"] / self.dual_unit
        if not _SHORTEST_DISTANCE < primal + dual < math.inf:
            self.drift /= 2  # nothing moves, perhaps because one step is lost in rounding
            return
        error = _within(_LARGEST_CHANGE, _log(dual) - _log(primal) - self.drift)
        self.integral = _INTEGRAL_DECAY * self.integral + error
        change = _PROPORTIONAL_GAIN * error + _INTEGRAL_GAIN * self.integral

        primal, dual = self._lengths(move.columns.squared, move.rows.squared)
        if 0 < primal < math.inf and 0 < dual < math.inf:
            # The dual residual is about ω‖x̂ − x‖, and the primal one ‖ŷ − y‖/ω.
            imbalance = 2 * self.drift + _log(primal) - _log(dual)
            change -= _IMBALANCE_GAIN * (imbalance - _within(_TOLERATED_IMBALANCE, imbalance))
        self.drift = _within(_WIDEST_DRIFT, self.drift + _within(_LARGEST_CHANGE, change))

    def _lengths(self, primal_squared: float, dual_squared: float) -> tuple[float, float]:
        primal, dual = math.sqrt(primal_squared), math.sqrt(dual_squared)
        return primal / self.primal_unit, dual / self.dual_unit


def _log(length: float) -> float:
    return math.log(length or 1e-300)


def _within(limit: float, value: float) -> float:
    return max(-limit, min(limit, value))
