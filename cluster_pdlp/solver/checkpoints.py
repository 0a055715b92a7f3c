"""What the control loop knows of checkpoints: when one is due, and what it is labelled with."""

from dataclasses import dataclass
from enum import StrEnum

from cluster_pdlp.model.events import Monitor
from cluster_pdlp.solver.budget import Spent
from cluster_pdlp.solver.group import RunShards
from cluster_pdlp.solver.state import State


class Phase(StrEnum):
    """Where in `stages.order` the iterations are, and so where a job resumes. Values are stored."""

    TRIAL = "trial"  # on the user's problem, before presolve
    PRESOLVED = "presolved"  # on the presolved problem
    ORIGINAL = "original"  # on the user's problem, after presolve or without it
    FINAL = "final"  # on the user's problem, after a finish


@dataclass(frozen=True)
class Label:
    """Where in a solve a checkpoint was taken."""

    phase: Phase
    fingerprint: int  # of the problem that this phase works on
    tightening: float = 1.0  # the factor on the tolerances, for that problem


class Checkpoints:
    """The driver's view of a job's checkpoints. This base class keeps none."""

    def due(self, seconds: float) -> bool:
        """Whether to save a checkpoint now, after this much time of solving."""
        return False

    def save(
        self, label: Label, state: State, spent: Spent, shards: RunShards, monitor: Monitor
    ) -> None:
        """Store the driver's scalars together with the shards' vectors."""
