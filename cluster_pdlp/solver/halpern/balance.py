"""When the working set has left the shards so uneven that a new cut pays. See docs/sharding.md."""

from dataclasses import dataclass

from cluster_pdlp.shard.halpern.working_block import StepLoad

_TOLERATED = 1.1  # times the mean work, as a new cut would not do much better


@dataclass
class Balance:
    """Adds up the work by which the fullest shard has held up the others, since they were even."""

    excess_work: float = 0.0
    step_cost: int = 0  # of the slowest shard at the last check, which a new cut must beat
    attempts: int = 0

    def record(self, load: StepLoad, steps: int) -> None:
        excess = load.max_work - _TOLERATED * load.work / load.shards
        self.excess_work = self.excess_work + steps * excess if excess > 0 else 0.0
        self.step_cost = load.max_cost

    def due(self, cutting_cost: float) -> bool:
        """Whether the excess has come to the cost of a cut, doubled for each earlier attempt."""
        return self.excess_work >= cutting_cost * 2**self.attempts
