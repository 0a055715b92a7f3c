"""The rules of reflected restarted Halpern PDHG: its step, its checks and its restarts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.halpern.working_block import Move, StepSizes
from cluster_pdlp.shard.iterates import Statistics
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.preconditioning import ScaledSizes
from cluster_pdlp.solver.primal_weight import PrimalWeight
from cluster_pdlp.solver.restarts import Restarts
from cluster_pdlp.solver.working_set import Selection

_STEP = 0.998  # the shards keep the norm of the preconditioned matrix at or below 1
# Sooner than cuPDLPx (0.2, 0.5, 0.36), as each restart also improves the steps.
_RESTARTS = Restarts(sufficient_decay=0.3, necessary_decay=0.6, longest_epoch=0.2)

_SHORTEST_INTERVAL = 40
_LONGEST_INTERVAL = 0.3  # as a part of the iterations so far

# With a safe step the fixed-point error never grows far beyond its start, but for rounding.
_DIVERGENT_GROWTH = 1e6
_STEP_CUT = 0.5
_LARGEST_SINGLE_UNIT, _SHORTEST_SINGLE_TRAVEL = 1e15, 1e-20  # well within single precision's range
_CROOKED = 0.2  # a path this much longer or shorter than a straight one follows no ray


@dataclass
class Halpern:
    """An epoch is the steps from one restart to the next. The errors are fixed-point errors."""

    step: float
    weight: PrimalWeight
    selection: Selection = field(default_factory=Selection)
    precise: bool = False  # whether steps are taken in double precision
    delicate: bool = False  # whether they always must be
    near_ray: bool = False  # whether the last search nearly found a certificate
    begun: bool = False  # whether this epoch's first step has been taken
    steps: int = 0  # of this epoch, up to the last check
    first_error: float = math.inf
    previous_error: float = math.inf
    error: float = math.inf

    @classmethod
    def of(cls, sizes: ScaledSizes, selection: Selection) -> "Halpern":
        delicate = not sizes.cost_norm + sizes.bounds_norm < _LARGEST_SINGLE_UNIT
        return cls(_STEP, PrimalWeight.of(sizes), selection, delicate, delicate)

    @property
    def step_sizes(self) -> StepSizes:
        return StepSizes(self.step / self.weight.value, self.step * self.weight.value)

    def equip(self, shards: ShardGroup) -> None:
        shards.run(Shard.use_working_set, self.precise)

    def next_burst(self, iterations: int) -> int:
        """Weighs the cost of the checks against that of finding a restart or the optimum late."""
        cost = self.selection.steps_per_check
        balanced = 2 * math.sqrt(cost * max(cost, self.steps))
        return int(max(_SHORTEST_INTERVAL, min(_LONGEST_INTERVAL * iterations, balanced)))

    def advance(self, shards: ShardGroup, steps: int) -> None:
        shards.run(Shard.advance, self._begin(shards, steps), self.step_sizes)

    def look(self, shards: ShardGroup, steps: int) -> Iterator[Statistics]:
        steps = 1 + self._begin(shards, steps - 1)
        self._move, self._statistics = shards.merged(Shard.iterate, steps, self.step_sizes)
        if not self.begun:
            self._note_first(self._move)
        yield self._statistics

    def observe(self, steps: int) -> None:
        self.previous_error, self.error = self.error, self.fixed_point_error(self._move)
        self.steps += steps

    def fixed_point_error(self, move: Move) -> float:
        """‖ẑ − z‖ in the norm in which a step does not expand, times √step."""
        # Too long a step makes the form indefinite; the magnitude still shows the divergence.
        return math.sqrt(abs(self._squared(move) + 2.0 * self.step * move.interaction))

    def may_follow_ray(self, kind: Kind) -> bool:
        """Along a ray, each step adds the same move to the travel."""
        own = self._move.rows if kind == "row" else self._move.columns
        return abs(own.distance - self.steps * own.size) < _CROOKED * own.distance

    def heed_search(self, near_miss: bool) -> None:
        self.near_ray = near_miss

    def error_exploded(self) -> bool:
        return not self.error <= _DIVERGENT_GROWTH * self.first_error

    def restart_if_due(self, shards: ShardGroup, iterations: int) -> bool:
        restarting, distances = _RESTARTS.due(self, iterations), self._move.mean_distances
        if restarting and not self.near_ray:  # new weights would lead to another ray
            shards.run(Shard.learn_weights, distances)
        self._revise_working_set(shards, restarting, iterations)
        if restarting:
            self._revise_precision(shards)
            self.weight.update(distances)
            self._begin_epoch()
            shards.run(Shard.restart, True)
        return restarting

    def retreat(self, shards: ShardGroup) -> None:
        """Begin again after divergence, in double precision and with a shorter step."""
        self.step *= _STEP_CUT if self.precise else 1.0
        self.precise = self.delicate = True
        self.selection = self.selection.fresh()
        self.weight.drift = 0.0
        self._begin_epoch()
        shards.run(Shard.reset_working_set)
        self.equip(shards)

    def branch(self) -> "Halpern":
        weight, selection = replace(self.weight), self.selection.fresh()
        return Halpern(self.step, weight, selection, self.delicate, self.delicate)

    def _revise_working_set(self, shards: ShardGroup, restarting: bool, iterations: int) -> None:
        outside = self._squared_outside()
        strain = outside and outside / (outside + self._squared(self._move))
        if self.selection.revise(shards, strain, self._move.mean_distances, restarting, iterations):
            self.first_error = max(self.first_error, math.sqrt(outside))

    def _revise_precision(self, shards: ShardGroup) -> None:
        shortest = min(filter(None, self._move.mean_distances.values()), default=0.0)
        self.delicate |= shortest < _SHORTEST_SINGLE_TRAVEL
        if self.precise != (self.delicate or self.near_ray):
            self.precise = not self.precise
            self.equip(shards)

    def _begin(self, shards: ShardGroup, steps: int) -> int:
        """Take the first of `steps` if it is the epoch's, for its error. Returns the rest."""
        if self.begun or not steps:
            return steps
        self._note_first(shards.merged(Shard.step, self.step_sizes))
        return steps - 1

    def _note_first(self, move: Move) -> None:
        self.first_error, self.begun = self.fixed_point_error(move), True

    def _begin_epoch(self) -> None:
        self.steps, self.begun = 0, False
        self.first_error = self.previous_error = self.error = math.inf

    def _squared(self, move: Move) -> float:
        return self.weight.value * move.columns.squared + move.rows.squared / self.weight.value

    def _squared_outside(self) -> float:
        """The same for the move that the lines outside the working set would make."""
        (columns, rows), weight = self._statistics, self.weight.value
        return self.step**2 * (
            columns.excluded_residual_squared / weight + rows.excluded_residual_squared * weight
        )
