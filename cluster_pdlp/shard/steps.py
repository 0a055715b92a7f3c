"""What a run on a shard asks of its method."""

from abc import ABC, abstractmethod

from cluster_pdlp.model.arrays import Floats, Vector
from cluster_pdlp.model.instance import Kind


class Steps(ABC):
    """A method's vectors on one shard. The method's own rules, on the driver, make it step."""

    @abstractmethod
    def restart(self, measured: bool) -> None:
        """Begin an epoch at the iterates' new origin, which may just have been `measured`."""

    @abstractmethod
    def last_move(self, kind: Kind, out: Vector) -> None:
        """Write the direction of the last step, in the user's units, into a vector of zeros."""

    @abstractmethod
    def vectors(self, kind: Kind) -> dict[str, Floats]:
        """The owned entries of all that later steps depend on. After `park` they are no copies."""

    def park(self) -> None:
        """Free all memory that the next step can do without until then."""

    def average(self, kind: Kind) -> Vector | None:
        """The mean of the epoch's points, if the method keeps it."""
        return None

    def warnings(self) -> dict[str, str]:
        """What the steps have had to do without, by topic, each with a sentence for the user."""
        return {}
