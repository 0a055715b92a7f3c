"""The primal weight ω, which sets the ratio of the dual step to the primal one."""

import math

from cluster_pdlp.shard.iterates import Statistics
from cluster_pdlp.solver.preconditioning import ScaledSizes
from cluster_pdlp.solver.termination import Accuracy

# The controller of cuPDLPx (arXiv 2507.14051), with the constants of its code.
_PROPORTIONAL_GAIN = 0.99
_INTEGRAL_GAIN = 0.01
_INTEGRAL_DECAY = 0.3
_SHORTEST_DISTANCE, _LONGEST_DISTANCE = 1e-16, 1e12
_WIDEST_IMBALANCE = math.log(1e8)


class PrimalWeight:
    """Steers ω towards ‖Δy‖/‖Δx‖, the ratio of the distances covered between two restarts."""

    def __init__(self, sizes: ScaledSizes) -> None:
        # Measuring x and y in these units equals scaling the bounds and the costs to norm 1.
        self._primal_unit = 1.0 + sizes.bounds_norm
        self._dual_unit = 1.0 + sizes.cost_norm
        self.value = self._best = self._dual_unit / self._primal_unit
        self._least_imbalance = math.inf
        self._integral = 0.0

    def update(self, statistics: Statistics, accuracy: Accuracy) -> None:
        primal = math.sqrt(statistics.columns.distance_squared)
        dual = math.sqrt(statistics.rows.distance_squared)
        imbalance = _imbalance(accuracy)
        distances = primal / self._primal_unit, dual / self._dual_unit
        if imbalance < _WIDEST_IMBALANCE and all(
            _SHORTEST_DISTANCE < distance < _LONGEST_DISTANCE for distance in distances
        ):
            error = math.log(dual / (self.value * primal))
            self._integral = _INTEGRAL_DECAY * self._integral + error
            self.value *= math.exp(_PROPORTIONAL_GAIN * error + _INTEGRAL_GAIN * self._integral)
        else:
            self.retreat()
        if imbalance < self._least_imbalance:
            self._least_imbalance, self._best = imbalance, self.value

    def retreat(self) -> None:
        """Go back to the weight that balanced the two residuals best."""
        self.value, self._integral = self._best, 0.0


def _imbalance(accuracy: Accuracy) -> float:
    if min(accuracy.primal_residual, accuracy.dual_residual) == 0:
        return math.inf
    return abs(math.log(accuracy.dual_residual) - math.log(accuracy.primal_residual))
