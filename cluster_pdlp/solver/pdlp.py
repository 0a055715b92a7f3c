"""The rules of PDLP (arXiv 2501.07018) and of cuPDLP (arXiv 2311.12180).

Both take adaptive steps, and restart to the better of the current point and the epoch's average.
They differ in the error that they judge those by.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.adaptive import Pace
from cluster_pdlp.shard.iterates import Statistics
from cluster_pdlp.shard.online import Learning
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.preconditioning import ScaledSizes
from cluster_pdlp.solver.restarts import Restarts

_RESTARTS = {"pdlp": Restarts(0.1, 0.9, 0.5), "cupdlp": Restarts(0.2, 0.8, 0.36)}
_INTERVAL = 64
_SMOOTHING = 0.5
_SHORTEST_DISTANCE = 1e-10
_STEP_CUT = 0.5


class _Look(NamedTuple):
    error: float
    is_current: bool  # of equal errors, the average's is then the lesser
    statistics: Statistics


def kkt_error(statistics: Statistics, weight: float) -> float:
    columns, rows = statistics
    gap = columns.primal_objective - columns.errors.dual_objective - rows.errors.dual_objective
    primal, dual = (math.sqrt(axis.scaled_residual_squared) for axis in (rows, columns))
    return math.hypot(weight * primal, dual / weight, gap)


def smoothed_weight(weight: float, statistics: Statistics) -> float:
    primal, dual = (math.sqrt(axis.distance_squared) for axis in statistics)
    if all(_SHORTEST_DISTANCE < length < 1 / _SHORTEST_DISTANCE for length in (primal, dual)):
        return (dual / primal) ** _SMOOTHING * weight ** (1 - _SMOOTHING)
    return weight


@dataclass
class Pdlp:
    variant: str
    pace: Pace
    weight: float
    learning: Learning | None = None
    steps: int = 0  # of this epoch
    first_error: float = math.inf
    previous_error: float = math.inf
    error: float = math.inf

    @classmethod
    def of(cls, options: Options, sizes: ScaledSizes) -> "Pdlp":
        known = 0 < sizes.cost_norm < math.inf and 0 < sizes.bound_sizes_norm < math.inf
        weight = sizes.cost_norm / sizes.bound_sizes_norm if known else 1.0
        return cls(options.method, Pace(1 / sizes.largest_entry), weight, learning_of(options))

    def equip(self, shards: ShardGroup) -> None:
        shards.run(Shard.adapt, self.learning)

    def next_burst(self, iterations: int) -> int:
        longest = _RESTARTS[self.variant].longest_epoch
        to_longest = math.ceil((longest * iterations - self.steps) / (1 - longest))
        return max(1, min(_INTERVAL, to_longest))

    def advance(self, shards: ShardGroup, steps: int) -> None:
        self.pace = shards.run(Shard.advance_adaptively, steps, self.pace, self.weight)[0]

    def look(self, shards: ShardGroup, steps: int) -> Iterator[Statistics]:
        self.advance(shards, steps)
        self._looks = []
        for average in (True, False):
            statistics = shards.merged(Shard.present, average)
            self._looks.append(_Look(self._error(shards, statistics), not average, statistics))
            yield statistics

    def observe(self, steps: int) -> None:
        self.steps += steps
        self.previous_error, self.error = self.error, min(self._looks).error

    def may_follow_ray(self, kind: Kind) -> bool:
        return True

    def heed_search(self, near_miss: bool) -> None:
        pass

    def error_exploded(self) -> bool:
        return False  # a step that is too long is rejected

    def restart_if_due(self, shards: ShardGroup, iterations: int) -> bool:
        if not _RESTARTS[self.variant].due(self, iterations):
            return False
        _, is_current, statistics = min(self._looks)
        if not is_current:
            shards.run(Shard.present, True)
        self.weight = smoothed_weight(self.weight, statistics)
        self._begin_epoch(self._error(shards, statistics))
        shards.run(Shard.restart)
        return True

    def retreat(self, shards: ShardGroup) -> None:
        step = self.pace.step
        self.pace = replace(self.pace, step=_STEP_CUT * step if 0 < step < 1 else _STEP_CUT)
        self._begin_epoch(math.inf)

    def branch(self) -> "Pdlp":
        return Pdlp(self.variant, Pace(self.pace.step), self.weight)

    def _error(self, shards: ShardGroup, statistics: Statistics) -> float:
        """Of the candidate that the shards present."""
        if self.variant == "cupdlp":
            return kkt_error(statistics, self.weight)
        columns, rows = statistics
        radius_squared = (
            self.weight * columns.distance_squared + rows.distance_squared / self.weight
        )
        return shards.run(Shard.normalized_gap, math.sqrt(radius_squared), self.weight)[0]

    def _begin_epoch(self, error: float) -> None:
        self.pace = replace(self.pace, averaged=0.0)
        self.steps, self.first_error, self.error = 0, error, math.inf


def learning_of(options: Options) -> Learning | None:
    if not options.online_preconditioning:
        return None
    return Learning(options.online_rate, options.online_every, options.online_normalize)
