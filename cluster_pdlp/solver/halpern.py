"""The rules of reflected restarted Halpern PDHG: its step, its checks and its restarts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from cluster_pdlp.shard.iterates import Statistics, StepSizes
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.preconditioning import ScaledSizes
from cluster_pdlp.solver.primal_weight import PrimalWeight
from cluster_pdlp.solver.restarts import Restarts

# From cuPDLPx (arXiv 2507.14051).
_STEP_FRACTION = 0.998
_RESTARTS = Restarts(sufficient_decay=0.2, necessary_decay=0.5, longest_epoch=0.36)

# Checks are close while the iteration is young, and thin out to cuPDLPx's interval.
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 40, 200
_ITERATIONS_PER_INTERVAL = 20

# With a safe step the fixed-point error never grows far beyond its start, but for rounding.
_DIVERGENT_GROWTH = 1e6
_STEP_CUT = 0.5


@dataclass
class Halpern:
    """An epoch is the steps from one restart to the next. The errors are fixed-point errors."""

    step: float
    weight: PrimalWeight
    steps: int = 0  # of this epoch, up to the last check
    first_error: float = math.inf
    previous_error: float = math.inf
    error: float = math.inf

    @classmethod
    def of(cls, sizes: ScaledSizes) -> "Halpern":
        return cls(_STEP_FRACTION / sizes.matrix_norm, PrimalWeight.of(sizes))

    @property
    def step_sizes(self) -> StepSizes:
        return StepSizes(self.step / self.weight.value, self.step * self.weight.value)

    def equip(self, shards: ShardGroup) -> None:
        pass

    def next_burst(self, iterations: int) -> int:
        """The steps to the next check. An epoch's first step is checked, for its error."""
        if self.steps == 0:
            return 1
        interval = iterations // _ITERATIONS_PER_INTERVAL
        return max(_SHORTEST_INTERVAL, min(_LONGEST_INTERVAL, interval))

    def advance(self, shards: ShardGroup, steps: int) -> None:
        shards.run(Shard.advance, steps, self.step_sizes)

    def look(self, shards: ShardGroup, steps: int) -> Iterator[Statistics]:
        self._statistics = shards.merged(Shard.iterate, steps, self.step_sizes)
        yield self._statistics

    def observe(self, steps: int) -> None:
        self.previous_error = self.error if self.steps > 1 else math.inf
        self.error = self.fixed_point_error(self._statistics)
        if self.steps == 0:
            self.first_error = self.error
        self.steps += steps

    def fixed_point_error(self, statistics: Statistics) -> float:
        """‖ẑ − z‖ in the norm in which a step does not expand, times √step."""
        columns, rows = statistics
        weight = self.weight.value
        squared = weight * columns.move_squared + rows.move_squared / weight
        # Too long a step makes the form indefinite; the magnitude still shows the divergence.
        return math.sqrt(abs(squared + 2.0 * self.step * rows.interaction))

    def error_exploded(self) -> bool:
        return not self.error <= _DIVERGENT_GROWTH * self.first_error

    def restart_if_due(self, shards: ShardGroup, iterations: int) -> None:
        if self.steps > 1 and _RESTARTS.due(self, iterations):
            self.weight.update(self._statistics)
            self._begin_epoch()
            shards.run(Shard.restart)

    def retreat(self) -> None:
        """Begin again after divergence, with a shorter step."""
        self.step *= _STEP_CUT
        self.weight.reset()
        self._begin_epoch()

    def branch(self) -> "Halpern":
        return Halpern(self.step, replace(self.weight))

    def _begin_epoch(self) -> None:
        self.steps = 0
        self.first_error = self.previous_error = self.error = math.inf
