"""When the rows step together, and the scales of those steps. See docs/internals/metric.md."""

import math
from dataclasses import dataclass, field

from cluster_pdlp.kernels.steps.metric import Scales
from cluster_pdlp.model import work
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.shard.iterates import Statistics
from cluster_pdlp.solver.convergence import Convergence
from cluster_pdlp.solver.group import RunShards
from cluster_pdlp.solver.halpern.working_set import WorkingSetRule
from cluster_pdlp.solver.judging.termination import ErrorRatios

EPOCH_STEPS = 10

_USUAL_EPOCHS = 35  # to the end of a solve, from any point
# A forecast is believed up to this part of the iterations so far, for each digit still to go.
_FORESIGHT_PER_DIGIT, _MOST_DIGITS = 0.5, 8
_GAIN, _LARGEST_CHANGE = 0.4, 1e3  # of the scale of the steps
# A distance below this part of the point's size may be rounding. Once a side's residual passes, a
# far longer one is of no account.
_NOISE, _SETTLED = 1e-12, 1e-7
_SHORTEST_DISTANCE = 1e-100


@dataclass
class MetricRule:
    """Turns the metric on once plain steps seem to cost more than it would take to finish."""

    wanted: bool = False  # whether it has seemed worth its factor, and so worth a fine cut
    imminent: bool = False  # whether it will turn on before the iterations have doubled
    stalled: bool = False  # whether it has had its one try in this run
    scales: Scales | None = None  # while it is on
    steps: int = 0  # that it has taken
    convergence: Convergence = field(default_factory=Convergence)  # in multiples of the tolerance

    def __post_init__(self) -> None:
        # The work that it would take, or inf if it does not fit. No checkpoint stores this, as it
        # depends on the shards.
        self._cost: float | None = None

    @property
    def on(self) -> bool:
        return self.scales is not None

    def is_due(
        self,
        shards: RunShards,
        iterations: int,
        error: float,
        plain: WorkingSetRule,
        tuning: Tuning,
    ) -> bool:
        """At a full check of `plain` steps with this `error`, return whether to turn it on."""
        self.convergence.record(iterations, error)
        steps = self._steps_to_go(iterations) if iterations < tuning.metric_at else math.inf
        if self.stalled:
            return False
        if self._cost is None:
            has_cut = self.wanted or shards.size == 1
            on_host = work.STEPS_TO_ORDER_METRIC * plain.work + work.LEAST_METRIC_WORK
            usual_cost = work.STEPS_PER_METRIC_SOLVE * plain.work + plain.overheads.host * on_host
            self.wanted |= steps * plain.step_work > usual_cost
            if not (self.wanted and has_cut):
                return False
            self._cost = _cost(shards, plain)
        exchanges = shards.size * work.EXCHANGES_PER_STEP * work.WORK_PER_EXCHANGE
        guess = steps * (plain.step_work + exchanges * (shards.size > 1))
        self.imminent = 2 * guess > self._cost
        return guess > self._cost

    def turn_on(self, shards: RunShards, distances: dict[Kind, float]) -> None:
        """Begin with the scales of the last epoch's mean `distances`, which must be positive."""
        primal, dual = distances["column"], distances["row"]
        self.scales, self.convergence = Scales(primal, dual, primal / dual), Convergence()
        shards.steps.post(HalpernSteps.use_metric, self.scales)

    def learn(
        self, shards: RunShards, errors: ErrorRatios, point: Statistics, tuning: Tuning
    ) -> bool:
        """Set the steps for the next epoch, or return False if the metric is of no more use."""
        assert self.scales
        self.steps += EPOCH_STEPS
        self.convergence.record(self.steps, errors.worst)
        *distances, lines = shards.steps.reduce(HalpernSteps.metric_distances)
        patience = max(tuning.metric_patience, 2 * self.convergence.last_progress)
        if not lines or self.steps >= patience:
            return False
        primal, dual = (max(_SHORTEST_DISTANCE, total / lines) for total in distances)
        least_primal = _least_distance(point.columns.size_squared / lines, errors.residuals["row"])
        least_dual = _least_distance(point.rows.size_squared / lines, errors.residuals["column"])
        change = (primal + least_primal) / (dual + least_dual) / self.scales.step
        change = min(max(change, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE) ** _GAIN
        self.scales = Scales(primal, dual, change * self.scales.step)
        shards.steps.post(HalpernSteps.learn_metric, self.scales)
        return True

    def give_up(self) -> None:
        self.stalled, self.imminent, self.scales = True, False, None

    def _steps_to_go(self, iterations: int) -> float:
        """A guess of the plain steps that are still needed."""
        digits = min(_MOST_DIGITS, math.log10(max(10.0, min(self.convergence.errors, default=1))))
        most = _FORESIGHT_PER_DIGIT * digits * iterations
        return min(most, self.convergence.steps_to_go(iterations, 1.0))


def _cost(shards: RunShards, plain: WorkingSetRule) -> float:
    """Order the factor, and return the work of a usual solve with it, or inf if it does not fit."""
    factors = shards.steps.call(HalpernSteps.prepare_metric)
    beside = work.STEPS_PER_METRIC_EPOCH * plain.work + plain.overheads.metric_epoch
    return _USUAL_EPOCHS * (sum(factors) + beside) if all(factors) else math.inf


def _least_distance(mean_square: float, residual: float) -> float:
    """The least that counts for x or y, given the `residual` that it lowers over its tolerance."""
    return (_SETTLED if residual < 1 else _NOISE) * math.sqrt(mean_square)
