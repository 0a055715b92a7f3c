"""What the control loop asks of a first-order method. Each is a dataclass, for checkpoints."""

from collections.abc import Iterator
from typing import Protocol, Self

from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.iterates import Statistics
from cluster_pdlp.solver.group import ShardGroup


class Method(Protocol):
    def equip(self, shards: ShardGroup) -> None:
        """Give the shards' active course the vectors that this method needs."""

    def next_burst(self, iterations: int) -> int:
        """The steps from the last check, which came after `iterations`, to the next."""

    def advance(self, shards: ShardGroup, steps: int) -> None: ...

    def look(self, shards: ShardGroup, steps: int) -> Iterator[Statistics]:
        """Take `steps` steps, and then measure each candidate while the shards present it."""

    def observe(self, steps: int) -> None:
        """Count the last look as a check, `steps` after the one before."""

    def may_follow_ray(self, kind: Kind) -> bool:
        """False if y or x plainly does not move in a straight line."""

    def heed_search(self, near_miss: bool) -> None:
        """Learn whether a search that found no certificate came close to one."""

    def error_exploded(self) -> bool: ...

    def restart_if_due(self, shards: ShardGroup, iterations: int) -> bool:
        """Returns whether it has restarted."""

    def retreat(self, shards: ShardGroup) -> None:
        """Begin again after divergence, more carefully."""

    def branch(self) -> Self:
        """A fresh start with the same step and primal weight."""
