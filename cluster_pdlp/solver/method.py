"""What the rest of the solver asks of a first-order method."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple, Self

from cluster_pdlp.model.instance import Header, Kind
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.iterates import Statistics
from cluster_pdlp.solver.group import RunShards
from cluster_pdlp.solver.judging.termination import ErrorRatios
from cluster_pdlp.solver.scaling import ScaledSizes


class Learned(NamedTuple):
    """The primal weight that goes with a run's learned steps, and how many restarts those cover."""

    primal_weight: float | None = None  # None if the run holds no learned steps
    restarts: int = 0  # zero for those of a warm start


class Method(ABC):
    """The scalars and rules of a method. Each is a dataclass, so that a checkpoint can store it."""

    # The life of a run

    @classmethod
    @abstractmethod
    def of(cls, options: Options, header: Header, sizes: ScaledSizes) -> Self:
        """The method at its start, for a scaled problem of these sizes."""

    @abstractmethod
    def fresh_copy(self) -> Self:
        """The method for a side run, with this one's step and primal weight."""

    @abstractmethod
    def suits(self, options: Options) -> bool:
        """Whether a solve with `options` can go on with this method's state."""

    @abstractmethod
    def allocate(self, shards: RunShards, options: Options) -> None:
        """Give a run this method's `Steps`, and fit the rules to its device and its tuning."""

    def start_from_learned(self, shards: RunShards, primal_weight: float) -> None:
        """Begin with an earlier solve's primal weight, and with its steps that the run holds."""

    def resume(self, shards: RunShards, steps_since_check: int) -> None:
        """Go on from vectors that have just been restored."""

    def keep_steps(self, shards: RunShards, held: Learned) -> Learned:
        """Replace the learned steps that the run has `held`, if its own cover more restarts."""
        return held

    @property
    def work_share(self) -> float:
        """The part of the whole problem's work that a step does at present."""
        return 1.0

    @property
    def wants_fine_cut(self) -> bool:
        """Whether the steps would gain more from a fine cut than its traffic shows."""
        return False

    @property
    def is_finishing(self) -> bool:
        """Whether the method expects to end before its iterations double, whatever its error."""
        return False

    # The control loop

    @abstractmethod
    def check_interval(self, iterations: int) -> int:
        """The steps from the last check, which came after `iterations`, to the next."""

    @abstractmethod
    def advance(self, shards: RunShards, steps: int) -> None:
        """Take steps without measuring anything."""

    def advance_and_record(self, shards: RunShards, steps: int) -> None:
        """Take steps, and keep what a check or a measurement needs of the last."""
        self.advance(shards, steps)

    @abstractmethod
    def record_check(self, steps: int, iterations: int) -> bool:
        """Count a check, `steps` after the one before, and return whether it must be a full one."""

    @abstractmethod
    def measure(self, shards: RunShards) -> Iterator[Statistics]:
        """Yield the statistics of each candidate on the whole problem, while the shards hold it."""

    @abstractmethod
    def restart_if_due(
        self, shards: RunShards, iterations: int, errors: ErrorRatios | None
    ) -> bool:
        """Restart if the method's rule says so, and return whether it did.

        `errors` are those that a full check has found, and None at any other.
        """

    def may_follow_ray(self, kind: Kind) -> bool:
        """Whether y or x may be moving in a straight line, so that a ray is worth measuring."""
        return True

    def record_ray_search(self, near_miss: bool) -> None:
        """Learn whether the last search for a certificate came close to one."""

    def error_exploded(self) -> bool:
        """Whether the method's own error has grown as only divergence makes it."""
        return False

    @abstractmethod
    def back_off(self, shards: RunShards) -> None:
        """Choose safer settings after divergence. The driver then restarts at the best point."""
