"""The primal weight ω, which sets the ratio of the dual step to the primal one."""

import math
from dataclasses import dataclass

from cluster_pdlp.model.instance import Kind
from cluster_pdlp.solver.scaling import ScaledSizes

# The controller of cuPDLPx (arXiv 2507.14051), without its integral term, and damped: at its gain
# of 0.99, ω can swing ever wider until rounding stalls the iteration.
_GAIN = 0.7
_SHORTEST_DISTANCE = 1e-16
_LARGEST_ERROR = math.log(1e3)
_LARGEST_LOG_WEIGHT = math.log(1e12)
_RETREAT = 2.0  # the least error of ln ω while one side drifts
_TINY_NORM = 1e-4


@dataclass
class PrimalWeight:
    """Steers ω towards the ratio of the mean distances that y and x cover between two restarts."""

    # Measuring x and y in these units equals scaling the bounds and the costs to norm 1.
    primal_unit: float
    dual_unit: float
    log_weight: float = 0.0  # ln(ω × primal_unit / dual_unit)

    @classmethod
    def of(cls, sizes: ScaledSizes) -> "PrimalWeight":
        return cls(
            _unit(sizes.bounds_norm, sizes.units.bound), _unit(sizes.cost_norm, sizes.units.cost)
        )

    @property
    def value(self) -> float:
        ratio = self.dual_unit / self.primal_unit
        return math.exp(self.log_weight) * (ratio if 0 < ratio < math.inf else 1.0)

    def start_at(self, value: float) -> None:
        """Set ω to a `value` that an earlier solve has learned."""
        self.log_weight = _within(_LARGEST_LOG_WEIGHT, self.log_weight + _log(value / self.value))

    def update(self, mean_distances: dict[Kind, float], drifting: Kind | None) -> None:
        """Move ln ω part of the way to the log of the ratio of the epoch's distances.

        The distance of a `drifting` axis comes from rounding errors, so its step must shrink.
        """
        primal = mean_distances["column"] / self.primal_unit
        dual = mean_distances["row"] / self.dual_unit
        if not _SHORTEST_DISTANCE < primal + dual < math.inf:
            self.log_weight /= 2  # nothing moves, perhaps because one step is lost in rounding
            return
        error = _within(_LARGEST_ERROR, _log(dual) - _log(primal) - self.log_weight)
        if drifting:
            error = min(error, -_RETREAT) if drifting == "row" else max(error, _RETREAT)
        self.log_weight = _within(_LARGEST_LOG_WEIGHT, self.log_weight + _GAIN * error)


@dataclass
class MeanWeight:
    """The geometric mean of ω over a run's restarts, at which the shards add up their weights too.

    A later solve starts better from these means than from the last values, which suit only the
    lines that converged last.
    """

    restarts: int = 0
    log_sum: float = 0.0

    @property
    def value(self) -> float:
        return math.exp(self.log_sum / self.restarts)

    def add(self, weight: PrimalWeight) -> None:
        self.restarts += 1
        self.log_sum += _log(weight.value)


def _unit(norm: float, of_data: float) -> float:
    """1 + `norm`, with less than 1 beside a tiny norm. Without a norm it is the data's unit."""
    return norm + min(1.0, norm / _TINY_NORM) if norm else of_data


def _log(length: float) -> float:
    return math.log(length or 1e-300)


def _within(limit: float, value: float) -> float:
    return max(-limit, min(limit, value))
