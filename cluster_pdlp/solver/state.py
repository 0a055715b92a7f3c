"""What the control loop remembers between bursts, and where it is kept."""

from dataclasses import dataclass, field

from cluster_pdlp.model.events import Monitor
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.halpern import Halpern
from cluster_pdlp.solver.infeasibility import CertificateSearch


@dataclass
class State:
    """Checkpoints store these fields by name, and those of the rules in them.

    So no field may be renamed, and a new one needs a default.
    """

    method: Halpern
    search: CertificateSearch = field(default_factory=CertificateSearch)
    checked: int = 0  # the iteration of the last check
    retreats: int = 0
    # As of the last checkpoint.
    iterations: int = 0
    seconds: float = 0.0


class Checkpoints:
    """The driver's view of a job's checkpoints. This base class keeps none."""

    resumed: State | None = None  # of the checkpoint whose vectors the shards hold

    def start_clock(self) -> None:
        """The first interval begins."""

    def due(self) -> bool:
        return False

    def save(self, state: State, shards: ShardGroup, monitor: Monitor) -> None:
        """Store `state` with the shards' vectors."""
