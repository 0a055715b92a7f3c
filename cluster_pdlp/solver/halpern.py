"""The rules of reflected restarted Halpern PDHG: its step, its checks and its restarts."""

import math

from cluster_pdlp.shard.iterates import Statistics, StepSizes
from cluster_pdlp.solver.preconditioning import ScaledSizes
from cluster_pdlp.solver.primal_weight import PrimalWeight

# From cuPDLPx (arXiv 2507.14051).
_STEP_FRACTION = 0.998
_SUFFICIENT_DECAY = 0.2
_NECESSARY_DECAY = 0.5
_LONGEST_EPOCH = 0.36  # as a part of all iterations so far

# Checks are close while the iteration is young, and thin out to cuPDLPx's interval.
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 40, 200
_ITERATIONS_PER_INTERVAL = 20

# With a safe step the fixed-point error never grows far beyond its start, but for rounding.
_DIVERGENT_GROWTH = 1e6
_STEP_CUT = 0.5


class Halpern:
    """An epoch is the steps from one restart to the next."""

    def __init__(self, sizes: ScaledSizes) -> None:
        self._step = _STEP_FRACTION / sizes.matrix_norm
        self._weight = PrimalWeight(sizes)
        self._error = math.inf
        self._begin_epoch()

    @property
    def step_sizes(self) -> StepSizes:
        return StepSizes(self._step / self._weight.value, self._step * self._weight.value)

    def next_burst(self, iterations: int) -> int:
        """The steps to the next check. An epoch's first step is checked, for its error."""
        if self._steps == 0:
            return 1
        interval = iterations // _ITERATIONS_PER_INTERVAL
        return max(_SHORTEST_INTERVAL, min(_LONGEST_INTERVAL, interval))

    def observe(self, steps: int, statistics: Statistics) -> None:
        self._previous_error = self._error if self._steps > 1 else math.inf
        self._error = self.fixed_point_error(statistics)
        if self._steps == 0:
            self._first_error = self._error
        self._steps += steps

    def fixed_point_error(self, statistics: Statistics) -> float:
        """‖ẑ − z‖ in the norm in which a step does not expand, times √step."""
        columns, rows = statistics
        weight = self._weight.value
        squared = weight * columns.move_squared + rows.move_squared / weight
        # Too long a step makes the form indefinite; the magnitude still shows the divergence.
        return math.sqrt(abs(squared + 2.0 * self._step * rows.interaction))

    def error_exploded(self) -> bool:
        return not self._error <= _DIVERGENT_GROWTH * self._first_error

    def restart_due(self, iterations: int) -> bool:
        return self._steps > 1 and (
            self._error <= _SUFFICIENT_DECAY * self._first_error
            or self._previous_error < self._error <= _NECESSARY_DECAY * self._first_error
            or self._steps >= _LONGEST_EPOCH * iterations
        )

    def restart(self, statistics: Statistics) -> None:
        self._weight.update(statistics)
        self._begin_epoch()

    def retreat(self) -> None:
        """Begin again after divergence, with a shorter step."""
        self._step *= _STEP_CUT
        self._weight.reset()
        self._begin_epoch()

    def _begin_epoch(self) -> None:
        self._steps = 0
        self._first_error = self._previous_error = self._error = math.inf
