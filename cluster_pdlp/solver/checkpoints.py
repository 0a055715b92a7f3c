"""What the control loop knows of checkpoints: when one is due, and what it is labelled with."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import ClassVar

from cluster_pdlp.model.events import Monitor
from cluster_pdlp.solver.budget import Spent
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.state import State


class Phase(StrEnum):
    """Where in `stages.order` the iterations are, and so where a job resumes. Values are stored."""

    TRIAL = "trial"  # on the user's problem, before presolve
    PRESOLVED = "presolved"  # on the presolved problem
    ORIGINAL = "original"  # on the user's problem, after presolve or without it
    FINAL = "final"  # on the user's problem, after a finish


@dataclass(frozen=True)
class Pace:
    """How the iterations on the user's problem were doing when presolve took over."""

    iterations: int
    error: float  # relative, to be compared with `tol`
    decay: float  # of the error, for each doubling of the iterations

    def error_at(self, iterations: int) -> float:
        """The error that they might have had by then, with one doubling's grace for a new start."""
        doublings = math.log2(iterations / self.iterations) - 1 if self.iterations else 0.0
        return self.error * self.decay ** max(0.0, doublings)


@dataclass(frozen=True)
class Label:
    """Where in a solve a checkpoint was taken."""

    STORED_AS: ClassVar = {"phase": "stage"}

    phase: Phase
    fingerprint: int  # of the problem that this phase works on
    tightening: float = 1.0  # the factor on the tolerances, for that problem
    pace: Pace | None = None  # which the presolved problem must keep up with
    rebalanced_at: int = 0  # the iteration that names the cut of the user's problem, if any


class Checkpoints:
    """The driver's view of a job's checkpoints. This base class keeps none."""

    def due(self, seconds: float) -> bool:
        """Whether to save a checkpoint now, after this much time of solving."""
        return False

    def save(
        self, label: Label, state: State, spent: Spent, shards: ShardGroup, monitor: Monitor
    ) -> None:
        """Store the driver's scalars together with the shards' vectors."""
