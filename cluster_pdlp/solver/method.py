"""What the control loop asks of a first-order method."""

from collections.abc import Iterator
from typing import Protocol, Self

from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.iterates import Statistics
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.termination import ErrorRatios


class Method(Protocol):
    """The scalars and rules of a method. Each is a dataclass, so that a checkpoint can store it."""

    def allocate(self, shards: ShardGroup) -> None:
        """Give the shards' active run the vectors that this method needs."""

    def check_interval(self, iterations: int) -> int:
        """The steps from the last check, which came after `iterations`, to the next."""

    def advance(self, shards: ShardGroup, steps: int) -> None:
        """Take steps without measuring anything."""

    def advance_and_record(self, shards: ShardGroup, steps: int) -> None:
        """Take steps, and keep what a check or a measurement needs of the last."""

    def record_check(self, steps: int, iterations: int) -> bool:
        """Count a check, `steps` after the one before, and return whether it must be a full one."""

    def measure(self, shards: ShardGroup) -> Iterator[Statistics]:
        """Yield the statistics of each candidate on the whole problem, while the shards hold it."""

    def may_follow_ray(self, kind: Kind) -> bool:
        """Whether y or x may be moving in a straight line, so that a ray is worth measuring."""

    def record_ray_search(self, near_miss: bool) -> None:
        """Learn whether the last search for a certificate came close to one."""

    def error_exploded(self) -> bool:
        """Whether the method's own error has grown as only divergence makes it."""

    def restart_if_due(
        self, shards: ShardGroup, iterations: int, errors: ErrorRatios | None
    ) -> bool:
        """Restart if the method's rule says so, and return whether it did.

        `errors` are those that a full check has found, and None at any other.
        """

    def back_off(self, shards: ShardGroup) -> None:
        """Choose safer settings after divergence. The driver then restarts at the best point."""

    def fresh_copy(self) -> Self:
        """The method for a new run, with this one's step and primal weight."""
