"""The default method's step size, checks and restarts. See docs/internals/default-method.md."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from cluster_pdlp.model.instance import Header, Kind
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.shard.halpern.move import Move, StepSizes
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.shard.iterates import Statistics
from cluster_pdlp.shard.quadratic import QuadraticIterates
from cluster_pdlp.shard.run import Run
from cluster_pdlp.shard.transfer.warm_start import adopt_learned_steps, keep_learned_steps
from cluster_pdlp.solver.group import RunShards
from cluster_pdlp.solver.halpern.checks import CheckCosts, CheckSchedule
from cluster_pdlp.solver.halpern.lag import LagRule, require_curvature
from cluster_pdlp.solver.halpern.metric import EPOCH_STEPS, MetricRule
from cluster_pdlp.solver.halpern.primal_weight import MeanWeight, PrimalWeight
from cluster_pdlp.solver.halpern.working_set import WorkingSetRule
from cluster_pdlp.solver.judging.termination import ErrorRatios
from cluster_pdlp.solver.method import Learned, Method
from cluster_pdlp.solver.overheads import Overheads
from cluster_pdlp.solver.restarts import Restarts
from cluster_pdlp.solver.scaling import ScaledSizes

_CUPDLPX_RESTARTS = Restarts(sufficient_decay=0.2, necessary_decay=0.5, longest_epoch=0.36)
# Restarts come sooner than cuPDLPx's, as each of them also improves the steps.
_RESTARTS = Restarts(sufficient_decay=0.3, necessary_decay=0.6, longest_epoch=0.1)

# With a safe step the fixed-point error never grows far beyond its start, but for rounding.
_DIVERGENT_GROWTH = 1e6
_STEP_CUT = 0.5
_LARGEST_SINGLE_UNIT, _SHORTEST_SINGLE_DISTANCE = 1e15, 1e-20  # well within single precision
_CROOKED = 0.2  # a path this much longer or shorter than a straight one follows no ray
# At this relative dual residual y has run away, and the metric's steps would never bring it back.
_RUNAWAY = 1e3
_FAVOUR = 2.0  # a restart multiplies the worst line's weight by 1 + this

# The signs that y or x drifts on noise, and makes no progress.
_STEADY = 0.9  # the error keeps this part of its size through an epoch
_LOPSIDED = 1e3  # the dual residual fails, at this many times the primal one
_ROUNDING = 5e-16  # the move is within this part of the scaled point
_LAGGING = 0.01  # y is not drifting if the soft rows' lag explains this part of the dual residual


@dataclass
class Halpern(Method):
    """Reflected restarted Halpern PDHG. Its errors are fixed-point errors."""

    step: float  # η
    weight: PrimalWeight
    working_set: WorkingSetRule = field(default_factory=WorkingSetRule)
    metric: MetricRule = field(default_factory=MetricRule)
    double_precision: bool = False  # whether this epoch's steps are taken in it
    always_double: bool = False  # whether all later epochs' must be
    near_ray: bool = False  # whether the last search nearly found a certificate
    epoch_begun: bool = False  # whether this epoch's first step has been taken
    steps: int = 0  # of this epoch, up to the last check
    first_error: float = math.inf  # of this epoch's first step
    previous_error: float = math.inf  # at the check before the last
    error: float = math.inf  # at the last check
    favours_laggards: bool = False  # whether the lines with the worst residuals get longer steps
    mean_weight: MeanWeight | None = None  # which only a main run keeps
    checks: CheckSchedule = field(default_factory=CheckSchedule)
    lag: LagRule = field(default_factory=LagRule)
    soft_rows: bool = False  # whether the objective has a factor

    def __post_init__(self) -> None:
        # The last measurement. It is used only within its check, so no checkpoint needs it.
        self._move, self._statistics = Move(), Statistics()
        self._tuning = Tuning()

    @classmethod
    def of(cls, options: Options, header: Header, sizes: ScaledSizes) -> "Halpern":
        tuning = options.tuning
        fits_single = sizes.cost_norm + sizes.bounds_norm < _LARGEST_SINGLE_UNIT
        double = not (tuning.single_precision and fits_single)
        # Favouring the laggards saved no iterations on QPs, and stalled some with few rows.
        has_laggards = options.norm == "componentwise" and not header.is_quadratic
        return cls(
            tuning.step,
            PrimalWeight.of(sizes),
            WorkingSetRule.of(options, header),
            double_precision=double,
            always_double=double,
            favours_laggards=has_laggards and tuning.favour_laggards,
            mean_weight=MeanWeight(),
            lag=LagRule(enabled=header.quadratic_nonzeros > 0),
            soft_rows=header.factor_rows > 0,
        )

    @property
    def step_sizes(self) -> StepSizes:
        return StepSizes(self.step / self.weight.value, self.step * self.weight.value)

    @property
    def _check_costs(self) -> CheckCosts:
        rule = self.working_set
        return CheckCosts.of(rule.step_work, rule.work, rule.overheads.check)

    @property
    def work_share(self) -> float:
        return self.working_set.share

    @property
    def wants_fine_cut(self) -> bool:
        return self.metric.wanted

    @property
    def is_finishing(self) -> bool:
        return self.metric.on or self.metric.imminent

    def suits(self, options: Options) -> bool:
        return options.method == "halpern" and options.working_set == self.working_set.enabled

    def allocate(self, shards: RunShards, options: Options) -> None:
        self._tuning = options.tuning
        # A checkpoint may be from another kind of device.
        self.working_set.overheads = Overheads.of(options, shards.size)
        if not options.tuning.metric:
            self.metric = MetricRule()
        shards.post(Run.use_steps, HalpernSteps, options.tuning, self.mean_weight is not None)
        self._send_settings(shards)
        if self.metric.scales:
            shards.steps.post(HalpernSteps.use_metric, self.metric.scales)

    def start_from_learned(self, shards: RunShards, primal_weight: float) -> None:
        shards.call(adopt_learned_steps)
        self.weight.start_at(primal_weight)
        self._send_settings(shards)
        if self.mean_weight:
            self.mean_weight.add(self.weight)

    def resume(self, shards: RunShards, steps_since_check: int) -> None:
        shards.steps.call(HalpernSteps.resume, self.steps + steps_since_check)

    def keep_steps(self, shards: RunShards, held: Learned) -> Learned:
        if not (self.mean_weight and self.mean_weight.restarts > held.restarts):
            return held
        shards.call(keep_learned_steps, self.mean_weight.restarts)
        return Learned(self.mean_weight.value, self.mean_weight.restarts)

    def check_interval(self, iterations: int) -> int:
        if self.metric.on:
            return EPOCH_STEPS
        return self.checks.interval(self._check_costs, self.steps, iterations)

    def advance(self, shards: RunShards, steps: int) -> None:
        self._begin_with(shards.steps.reduce(HalpernSteps.advance, steps, self.step_sizes))

    def advance_and_record(self, shards: RunShards, steps: int) -> None:
        first, self._move = shards.steps.reduce(
            HalpernSteps.advance_and_record, steps, self.step_sizes
        )
        self._begin_with(first)
        require_curvature(self._move.lag)

    def record_check(self, steps: int, iterations: int) -> bool:
        earlier = self.error if self.steps else self.first_error
        self.previous_error, self.error = self.error, self.fixed_point_error(self._move)
        self.steps += steps
        self.checks.record(steps, self.error / earlier if earlier else 0.0)
        restarting = self._restart_due(iterations)
        return (
            self.near_ray
            or self.error_exploded()
            or self.metric.on  # whose every check restarts, at a new origin
            or not self._tuning.partial_checks
            or self.checks.full_check_due(self._check_costs, iterations, restarting)
        )

    def measure(self, shards: RunShards) -> Iterator[Statistics]:
        self._statistics = shards.steps.reduce(HalpernSteps.measure)
        yield self._statistics

    def fixed_point_error(self, move: Move) -> float:
        """‖ẑ − z‖ in the norm in which a step does not expand, times √η."""
        # Too long a step makes the form indefinite; the magnitude still shows the divergence.
        interaction = move.interaction + move.lag.interaction
        return math.sqrt(abs(self._squared_length(move) + 2.0 * self.step * interaction))

    def may_follow_ray(self, kind: Kind) -> bool:
        # Along a ray, each step adds the same move to the distance from the anchor.
        move = self._move.rows if kind == "row" else self._move.columns
        return abs(move.distance - self.steps * move.size) < _CROOKED * move.distance

    def record_ray_search(self, near_miss: bool) -> None:
        self.near_ray = near_miss

    def error_exploded(self) -> bool:
        return not self.error <= _DIVERGENT_GROWTH * self.first_error

    def restart_if_due(
        self, shards: RunShards, iterations: int, errors: ErrorRatios | None
    ) -> bool:
        restarting = self._restart_due(iterations)
        if errors:
            self.checks.record_full_check(errors.worst)
        if errors and self.metric.on:
            self._restart_under_metric(shards, iterations, errors)
        elif errors and self._metric_is_due(shards, iterations, errors):
            self._turn_metric_on(shards)
            return True
        elif errors and restarting:
            self._restart_fully(shards, iterations, errors)
        elif errors:
            self._revise_working_set(shards, False, iterations)
        elif restarting:
            self._update_step_sizes(shards, iterations)
            self._learn_weights(shards)
            shards.steps.post(HalpernSteps.restart_in_place)
            self._begin_epoch()
        return restarting

    def _restart_due(self, iterations: int) -> bool:
        restarts = _RESTARTS if self._tuning.early_restarts else _CUPDLPX_RESTARTS
        return self.metric.on or restarts.due(self, iterations)

    def _restart_fully(self, shards: RunShards, iterations: int, errors: ErrorRatios) -> None:
        """Move the origin to the candidate, just measured, and review how the steps are taken."""
        drifting = self._drifting(errors.residuals)
        if drifting == "row" and self.soft_rows and self._soft_rows_lag(shards):
            drifting = None
        if not self.near_ray:  # new weights would lead to another ray
            self._learn_weights(shards)
            self._favour_laggards(shards)
            if self.mean_weight:
                shards.steps.post(HalpernSteps.add_weights)
                self.mean_weight.add(self.weight)
        self._revise_working_set(shards, True, iterations)
        self._revise_precision(shards)
        self._update_step_sizes(shards, iterations, drifting)
        self._begin_epoch()
        shards.post(Run.restart, True)

    def _metric_is_due(self, shards: RunShards, iterations: int, errors: ErrorRatios) -> bool:
        plain = iterations, errors.worst, self.working_set, self._tuning
        moving = all(self._move.mean_distances.values()) and not self.near_ray
        self.metric.imminent &= moving
        return self._tuning.metric and moving and self.metric.is_due(shards, *plain)

    def _turn_metric_on(self, shards: RunShards) -> None:
        distances = self._move.mean_distances
        if self._statistics.columns.errors.max_relative_residual > _RUNAWAY:
            shards.steps.post(HalpernSteps.forget_multipliers)
            distances = {
                "column": self.weight.primal_unit / math.sqrt(self._move.columns.lines),
                "row": self.weight.dual_unit / math.sqrt(self._move.rows.lines),
            }
        self.metric.turn_on(shards, distances)
        self.working_set = self.working_set.fresh_copy()
        self._revise_precision(shards)
        self._begin_epoch()
        shards.post(Run.restart)

    def _restart_under_metric(
        self, shards: RunShards, iterations: int, errors: ErrorRatios
    ) -> None:
        """Move the origin to the candidate, or if the metric has stalled go back to plain steps."""
        self._begin_epoch()
        if self.metric.learn(shards, errors, self._statistics, self._tuning):
            if self.lag.enabled:  # whose step is safe by the columns' weights
                self._learn_weights(shards)
                self.lag.update(self._move.lag, iterations)
                self.lag.send(shards, self.step_sizes.dual)
            shards.post(Run.restart, True)
            return
        self.metric.give_up()
        shards.steps.post(HalpernSteps.start_afresh)
        self._revise_precision(shards)
        shards.post(Run.restart)

    def _update_step_sizes(
        self, shards: RunShards, iterations: int, drifting: Kind | None = None
    ) -> None:
        """Set ω, and the lagging point's step, for the next epoch."""
        self.weight.update(self._move.mean_distances, drifting)
        self.lag.update(self._move.lag, iterations)
        self.lag.send(shards, self.step_sizes.dual)

    def back_off(self, shards: RunShards) -> None:
        """Go to double precision or, if that has diverged too, to a shorter step, on all lines."""
        self.step *= _STEP_CUT if self.double_precision and not self.metric.on else 1.0
        self.double_precision = self.always_double = True
        self.working_set = self.working_set.fresh_copy()
        if self.metric.on:
            self.metric.give_up()
        self.weight.log_weight = self.lag.log_step = 0.0
        self._begin_epoch()
        shards.steps.call(HalpernSteps.start_afresh)
        self._send_settings(shards)

    def fresh_copy(self) -> "Halpern":
        weight, working_set = replace(self.weight), self.working_set.fresh_copy()
        double = self.always_double
        return Halpern(self.step, weight, working_set, MetricRule(), double, double)

    def _send_settings(self, shards: RunShards) -> None:
        shards.steps.post(HalpernSteps.set_precision, self.double_precision)
        self.lag.send(shards, self.step_sizes.dual)

    def _learn_weights(self, shards: RunShards) -> None:
        if self._tuning.line_steps:
            shards.steps.post(HalpernSteps.learn_weights, self._move.mean_distances)

    def _favour_laggards(self, shards: RunShards) -> None:
        worst = max(axis.errors.max_relative_residual for axis in self._statistics.axes)
        if self.favours_laggards and 1e-30 < worst < math.inf:
            shards.steps.post(HalpernSteps.favour_laggards, _FAVOUR / worst)

    def _revise_working_set(self, shards: RunShards, restarting: bool, iterations: int) -> None:
        excluded = self._squared_excluded_move()
        missed = excluded and excluded / (excluded + self._squared_length(self._move))
        distances = self._move.mean_distances
        if self.working_set.revise(shards, missed, distances, restarting, iterations):
            self.first_error = max(self.first_error, math.sqrt(excluded))

    def _revise_precision(self, shards: RunShards) -> None:
        shortest = min(filter(None, self._move.mean_distances.values()), default=0.0)
        self.always_double |= shortest < _SHORTEST_SINGLE_DISTANCE
        if self.double_precision != (self.always_double or self.near_ray or self.metric.on):
            self.double_precision = not self.double_precision
            self._send_settings(shards)

    def _drifting(self, residuals: dict[Kind, float]) -> Kind | None:
        """The axis, if any, whose residual passes and is only noise, which still moves it.

        The noise is that of rounding, or else a slight inconsistency between the rows.
        """
        primal, dual, (columns, rows) = residuals["row"], residuals["column"], self._statistics.axes
        if self.error > _STEADY * self.first_error and self.may_follow_ray("row"):
            inconsistent = dual > 1
        else:
            inconsistent = dual > max(1, _LOPSIDED * primal)
        noise = (_ROUNDING * self.step_sizes.dual) ** 2 * columns.size_squared
        if primal < 1 and (inconsistent or (primal < dual and self._move.rows.squared < noise)):
            return "row"
        noise = (_ROUNDING * self.step_sizes.primal) ** 2 * rows.size_squared
        return "column" if dual < min(1, primal) and self._move.columns.squared < noise else None

    def _soft_rows_lag(self, shards: RunShards) -> bool:
        """Whether the soft rows' multipliers are still short of −Fx, so that y is not drifting."""
        residual = self._statistics.columns.errors.max_relative_residual
        return max(shards.iterates.call(QuadraticIterates.lagging_residual)) > _LAGGING * residual

    def _begin_with(self, first: Move) -> None:
        """Note the error of the epoch's `first` step, if the last burst has taken that."""
        if not (self.epoch_begun or self.metric.on):  # under which no such error is measured
            self.first_error, self.epoch_begun = self.fixed_point_error(first), True

    def _begin_epoch(self) -> None:
        self.steps, self.epoch_begun = 0, False
        self.first_error = self.previous_error = self.error = math.inf

    def _squared_length(self, move: Move) -> float:
        """ω ‖x̂ − x‖² + ‖ŷ − y‖² / ω, in the norm of the lines' steps."""
        dual = move.rows.squared + max(0.0, move.lag.squared)
        return self.weight.value * move.columns.squared + dual / self.weight.value

    def _squared_excluded_move(self) -> float:
        """The squared length of the move that the lines outside the working set would make."""
        columns, rows = (axis.excluded_residual_squared for axis in self._statistics.axes)
        return self.step**2 * (columns / self.weight.value + rows * self.weight.value)
