"""When the equalities step together, and when alone. See docs/internals/default-method.md."""

import math
from dataclasses import dataclass

from cluster_pdlp.model import work
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.shard.halpern.metric.choice import Evidence, FactorSize
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.solver.group import RunShards

_REVIEW_GROWTH = 1.2  # of the iterations, from one review to the next
_LARGEST_GAIN = 200.0  # that one review may report
# The promised gain is often twice the real one. These differ so that the choice seldom changes.
_OPTIMISM_WHILE_OFF, _OPTIMISM_WHILE_ON = 3.0, 1.5
# The factor is prepared once the steps so far have cost (_SURE_GAIN / gain)² times as much as that.
_SURE_GAIN, _LEAST_GAIN = 30.0, 4.0
_STEPS_PER_FACTORIZATION = 25  # the length of a usual epoch


@dataclass
class MetricRule:
    """Turns the metric on while the iterations that it seems to save outweigh its dearer steps."""

    enabled: bool = False
    prepared: bool = False  # whether the factor's pattern has been found
    on: bool = False
    log_gain: float = 0.0  # of how many times fewer iterations it promises, over the last reviews
    next_review: int = 0  # an iteration
    work: float = 0.0  # that the factor adds to a step

    @classmethod
    def of(cls, tuning: Tuning) -> "MetricRule":
        return cls(enabled=tuning.metric != "off", next_review=tuning.metric_first_review)

    def revise(self, shards: RunShards, iterations: int, step_work: int, tuning: Tuning) -> None:
        """At a restart, turn the metric on or off. `step_work` is that of a step without it."""
        if not self.enabled or iterations < self.next_review:
            return
        self.next_review = int(_REVIEW_GROWTH * iterations)
        eager, always = tuning.metric == "eager", tuning.metric == "always"
        evidence = shards.steps.reduce(HalpernSteps.metric_evidence)
        gain = self._updated_gain(evidence, tuning.metric_memory)
        preparing = (
            work.METRIC_PREPARING_WORK + work.METRIC_PREPARING_WORK_PER_ROW * evidence.max_rows
        )
        paid = eager or iterations * step_work > preparing * (_SURE_GAIN / gain) ** 2
        if self.prepared or (gain > _LEAST_GAIN and paid) or (always and evidence.max_rows):
            # The size is asked for each time, as the shards may have changed.
            self._record(shards.steps.reduce(HalpernSteps.prepare_metric))
            slowdown = work.STEPS_PER_UNFUSED_STEP + self.work / (1 + step_work)
            optimism = _OPTIMISM_WHILE_ON if self.on else _OPTIMISM_WHILE_OFF
            self.switch(shards, self.enabled and (always or gain > slowdown * optimism))

    def suspend(self, shards: RunShards, iterations: int) -> None:
        """Do without the metric for a while, as it magnifies a drift and takes that for a gain."""
        self.switch(shards, on=False)
        self.log_gain, self.next_review = 0.0, max(self.next_review, 2 * iterations)

    def switch(self, shards: RunShards, on: bool) -> None:
        """Have the next epoch's steps use the metric, or not."""
        if on != self.on:
            self.on = on
            shards.steps.call(HalpernSteps.use_metric, on)

    def _updated_gain(self, evidence: Evidence, memory: float) -> float:
        measured = 0 < evidence.diagonal < math.inf and evidence.metric >= 0
        gain = 1 / max(evidence.metric / evidence.diagonal, 1 / _LARGEST_GAIN) if measured else 1
        self.log_gain += (1 - memory) * (math.log(gain) - self.log_gain)
        return math.exp(self.log_gain)

    def _record(self, size: FactorSize) -> None:
        self.prepared, self.enabled = True, size.max_rows > 0
        self.work = (
            work.METRIC_STEP_WORK
            + work.METRIC_WORK_PER_ENTRY * size.max_entries
            + work.METRIC_WORK_PER_ROW * size.max_rows
            + size.max_multiplications / _STEPS_PER_FACTORIZATION
        )
