"""When the default method checks, and which checks are full. See docs/internals/default-method.md.

Every check finds the fixed-point error on the working set, and may restart. A full one also
measures the candidate on the whole block, in double precision.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from cluster_pdlp.model.work import STEPS_PER_CHECK, STEPS_PER_FULL_CHECK

_SHORTEST_INTERVAL, _SHORTEST_FULL_INTERVAL = 16, 40  # in steps
_LONGEST_INTERVAL = 0.3  # as a part of the iterations so far
_NEARLY_FREE = 1.5  # a full check that costs less than this many others replaces them
_OVERDUE = 1.5  # times the interval, for which a full check waits for a restart
_LEAST_DECAY = 1e-3  # beyond which steps in single precision need a new origin


class CheckCosts(NamedTuple):
    """How many of the present steps take as long as a check, and as a full one."""

    check: float
    full_check: float

    @classmethod
    def of(cls, step_work: float, whole_work: float, overhead_work: float) -> "CheckCosts":
        """The costs, from the work of a present step, of a whole one, and of a check's overhead."""
        overhead = overhead_work / step_work
        return cls(
            STEPS_PER_CHECK + overhead, STEPS_PER_FULL_CHECK * whole_work / step_work + overhead
        )


@dataclass
class CheckSchedule:
    """Weighs the cost of checks against that of finding a restart or the optimum late."""

    steps: int = 0  # since the last full check
    decay: float = 1.0  # of the fixed-point error since then, as a product over the epochs
    error_ratio: float = 0.0  # the worst error that it found, over its tolerance

    def interval(self, costs: CheckCosts, epoch_steps: int, iterations: int) -> int:
        """The steps to the next check."""
        cost = costs.check
        balanced = max(_SHORTEST_INTERVAL, 2 * math.sqrt(cost * max(cost, epoch_steps)))
        return int(min(balanced, max(_SHORTEST_FULL_INTERVAL, _LONGEST_INTERVAL * iterations)))

    def record(self, steps: int, decay: float) -> None:
        """Count a check, `steps` after the one before, since which the error has had this decay."""
        self.steps += steps
        self.decay *= decay if decay < math.inf else 0.0

    def full_check_due(self, costs: CheckCosts, iterations: int, restarting: bool) -> bool:
        """Whether the check just recorded should be full."""
        cost = costs.full_check
        if cost < _NEARLY_FREE * costs.check:
            return True
        balanced = min(math.sqrt(cost * iterations), _LONGEST_INTERVAL * iterations)
        may_be_optimal = self.error_ratio * self.decay <= 1
        return (
            self.steps >= max(_SHORTEST_FULL_INTERVAL, balanced) * (1 if restarting else _OVERDUE)
            or (may_be_optimal and self.steps >= min(balanced, 2 * cost))
            or (restarting and self.decay <= _LEAST_DECAY)
        )

    def record_full_check(self, error_ratio: float) -> None:
        self.steps, self.decay, self.error_ratio = 0, 1.0, error_ratio
