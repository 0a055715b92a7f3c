"""The rules of PDLP (arXiv 2501.07018) and of cuPDLP (arXiv 2311.12180).

Both take adaptive steps, and restart to the better of the current point and the epoch's average.
They differ in the error that they judge those by.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.iterates import Statistics
from cluster_pdlp.shard.pdlp.online import OnlineSettings
from cluster_pdlp.shard.pdlp.steps import AdaptiveSteps, AdaptiveStepSize
from cluster_pdlp.shard.run import Run
from cluster_pdlp.solver.group import RunShards
from cluster_pdlp.solver.judging.termination import ErrorRatios
from cluster_pdlp.solver.method import Method
from cluster_pdlp.solver.restarts import Restarts
from cluster_pdlp.solver.scaling import ScaledSizes

_RESTARTS = {"pdlp": Restarts(0.1, 0.9, 0.5), "cupdlp": Restarts(0.2, 0.8, 0.36)}
_INTERVAL = 64
_SMOOTHING = 0.5
_SHORTEST_DISTANCE = 1e-10
_STEP_CUT = 0.5


class _Candidate(NamedTuple):
    """The current point or the average, as measured. The lesser of two is the better."""

    error: float
    is_current: bool  # of equal errors, the average's is then the lesser
    statistics: Statistics


def kkt_error(statistics: Statistics, weight: float) -> float:
    """cuPDLP's error: the norm of ω × the primal residual, the dual residual / ω and the gap."""
    columns, rows = statistics.axes
    gap = columns.primal_objective - columns.errors.dual_objective - rows.errors.dual_objective
    primal, dual = (math.sqrt(axis.errors.scaled_residual_squared) for axis in (rows, columns))
    return math.hypot(weight * primal, dual / weight, gap)


def smoothed_weight(weight: float, statistics: Statistics) -> float:
    """PDLP's next primal weight: the geometric mean of this one and ‖ŷ − y⁰‖ / ‖x̂ − x⁰‖."""
    primal, dual = (math.sqrt(axis.distance_squared) for axis in statistics.axes)
    if all(_SHORTEST_DISTANCE < length < 1 / _SHORTEST_DISTANCE for length in (primal, dual)):
        return (dual / primal) ** _SMOOTHING * weight ** (1 - _SMOOTHING)
    return weight


@dataclass
class Pdlp(Method):
    """PDLP or cuPDLP. Its errors are normalised duality gaps or KKT errors."""

    variant: str  # "pdlp" or "cupdlp"
    step_size: AdaptiveStepSize
    weight: float  # the primal weight ω
    online: OnlineSettings | None = None
    steps: int = 0  # of this epoch
    first_error: float = math.inf
    previous_error: float = math.inf
    error: float = math.inf

    def __post_init__(self) -> None:
        # The last measurement. It is used only within its check, so no checkpoint needs it.
        self._candidates: list[_Candidate] = []

    @classmethod
    def of(cls, options: Options, header: Header, sizes: ScaledSizes) -> "Pdlp":
        known = 0 < sizes.cost_norm < math.inf and 0 < sizes.bound_sizes_norm < math.inf
        weight = sizes.cost_norm / sizes.bound_sizes_norm if known else 1.0
        return cls(
            options.method,
            AdaptiveStepSize(1 / sizes.largest_entry),
            weight,
            _online_settings(options),
        )

    def suits(self, options: Options) -> bool:
        return (self.variant, self.online) == (options.method, _online_settings(options))

    def allocate(self, shards: RunShards, options: Options) -> None:
        shards.call(Run.use_steps, AdaptiveSteps, self.online)

    def check_interval(self, iterations: int) -> int:
        longest = _RESTARTS[self.variant].longest_epoch
        to_longest = math.ceil((longest * iterations - self.steps) / (1 - longest))
        return max(1, min(_INTERVAL, to_longest))

    def advance(self, shards: RunShards, steps: int) -> None:
        self.step_size = shards.steps.call(
            AdaptiveSteps.advance, steps, self.step_size, self.weight
        )[0]

    def record_check(self, steps: int, iterations: int) -> bool:
        self.steps += steps
        return True

    def measure(self, shards: RunShards) -> Iterator[Statistics]:
        self._candidates = []
        for average in (True, False):
            statistics = shards.steps.reduce(AdaptiveSteps.load_candidate, average)
            self._candidates.append(
                _Candidate(self._error(shards, statistics), not average, statistics)
            )
            yield statistics

    def restart_if_due(
        self, shards: RunShards, iterations: int, errors: ErrorRatios | None
    ) -> bool:
        self.previous_error, self.error = self.error, min(self._candidates).error
        if not _RESTARTS[self.variant].due(self, iterations):
            return False
        _, is_current, statistics = min(self._candidates)
        if not is_current:
            shards.steps.post(AdaptiveSteps.load_candidate, True)
        self.weight = smoothed_weight(self.weight, statistics)
        self._begin_epoch(self._error(shards, statistics))
        shards.post(Run.restart)
        return True

    def back_off(self, shards: RunShards) -> None:
        step = self.step_size.step
        self.step_size = replace(
            self.step_size, step=_STEP_CUT * step if 0 < step < 1 else _STEP_CUT
        )
        self._begin_epoch(math.inf)

    def fresh_copy(self) -> "Pdlp":
        return Pdlp(self.variant, AdaptiveStepSize(self.step_size.step), self.weight)

    def _error(self, shards: RunShards, statistics: Statistics) -> float:
        """The error that this variant restarts on, of the candidate that the shards hold."""
        if self.variant == "cupdlp":
            return kkt_error(statistics, self.weight)
        columns, rows = statistics.axes
        primal, dual = self.weight * columns.distance_squared, rows.distance_squared / self.weight
        radius = math.sqrt(primal + dual)
        return shards.steps.call(AdaptiveSteps.normalized_gap, radius, self.weight)[0]

    def _begin_epoch(self, error: float) -> None:
        self.step_size = replace(self.step_size, averaged=0.0)
        self.steps, self.first_error, self.error = 0, error, math.inf


def _online_settings(options: Options) -> OnlineSettings | None:
    """The settings of online preconditioning, or None if it is off."""
    if not options.online_preconditioning:
        return None
    return OnlineSettings(options.online_rate, options.online_every, options.online_normalize)
