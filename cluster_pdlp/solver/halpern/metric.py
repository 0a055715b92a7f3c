"""When the equalities step together, and when alone. See docs/default-method.md."""

import math
from dataclasses import dataclass

from cluster_pdlp.shard.halpern.metric import Evidence, FactorSize
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.solver.group import ShardGroup

_FIRST_REVIEW, _REVIEW_GROWTH = 400, 1.2  # in iterations
_MEMORY = 0.7  # the share of the earlier reviews in the gain
_LARGEST_GAIN = 200.0  # that one review may report
# The measured gain is about twice the real one. The two differ so that the choice seldom changes.
_OPTIMISM_WHILE_OFF, _OPTIMISM_WHILE_ON = 3.0, 1.5
# The factor is prepared once the steps so far have cost (_SURE_GAIN / gain)² times as much as that.
_SURE_GAIN, _LEAST_GAIN = 30.0, 4.0

# What things cost, in nonzeros of a step. Time is modelled, so that a rerun gives the same bits.
_PREPARING, _PREPARING_PER_ROW = 100_000_000, 10_000
_STEP, _STEP_PER_ENTRY, _STEP_PER_ROW, _UNFUSED = 100_000, 2, 10, 1.3
_STEPS_PER_FACTORIZATION = 25


@dataclass
class MetricRule:
    """Turns the metric on while the iterations that it seems to save outweigh its dearer steps."""

    enabled: bool = False
    prepared: bool = False  # whether the factor's pattern has been found
    on: bool = False
    log_gain: float = 0.0  # of how many times fewer iterations it promises, over the last reviews
    next_review: int = _FIRST_REVIEW
    work: float = 0.0  # that the factor adds to a step

    def revise(self, shards: ShardGroup, iterations: int, step_work: int) -> None:
        """At a restart, turn the metric on or off. `step_work` is that of a step without it."""
        if not self.enabled or iterations < self.next_review:
            return
        self.next_review = int(_REVIEW_GROWTH * iterations)
        evidence = shards.halpern.reduce(HalpernSteps.metric_evidence)
        gain = self._updated_gain(evidence)
        preparing = _PREPARING + _PREPARING_PER_ROW * evidence.max_rows
        affordable = iterations * step_work > preparing * (_SURE_GAIN / gain) ** 2
        if self.prepared or (gain > _LEAST_GAIN and affordable):
            # The size is asked for each time, as the shards may have changed.
            self._record(shards.halpern.reduce(HalpernSteps.prepare_metric))
            slowdown = _UNFUSED + self.work / (1 + step_work)
            optimism = _OPTIMISM_WHILE_ON if self.on else _OPTIMISM_WHILE_OFF
            self.switch(shards, self.enabled and gain > slowdown * optimism)

    def suspend(self, shards: ShardGroup, iterations: int) -> None:
        """Do without the metric for a while, as it magnifies a drift and takes that for a gain."""
        self.switch(shards, on=False)
        self.log_gain, self.next_review = 0.0, max(self.next_review, 2 * iterations)

    def switch(self, shards: ShardGroup, on: bool) -> None:
        """Have the next epoch's steps use the metric, or not."""
        if on != self.on:
            self.on = on
            shards.halpern.call(HalpernSteps.use_metric, on)

    def _updated_gain(self, evidence: Evidence) -> float:
        measured = 0 < evidence.diagonal < math.inf and evidence.metric >= 0
        gain = 1 / max(evidence.metric / evidence.diagonal, 1 / _LARGEST_GAIN) if measured else 1
        self.log_gain += (1 - _MEMORY) * (math.log(gain) - self.log_gain)
        return math.exp(self.log_gain)

    def _record(self, size: FactorSize) -> None:
        self.prepared, self.enabled = True, size.max_rows > 0
        self.work = _STEP + _STEP_PER_ENTRY * size.max_entries + _STEP_PER_ROW * size.max_rows
        self.work += size.max_multiplications / _STEPS_PER_FACTORIZATION
