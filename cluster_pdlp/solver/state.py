"""What the control loop remembers between bursts, and where it is kept.

Checkpoints store these fields by name, and those of the rules in them. So no field may be renamed,
and a new one needs a default.
"""

import math
from dataclasses import dataclass, field

from cluster_pdlp.model.events import Monitor
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.budget import Spent
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.halpern import Halpern
from cluster_pdlp.solver.infeasibility import CertificateSearch
from cluster_pdlp.solver.pdlp import Pdlp, learning_of


@dataclass
class Run:
    """A method at work on one of the shards' courses."""

    method: Halpern | Pdlp
    search: CertificateSearch = field(default_factory=CertificateSearch)
    iterations: int = 0
    checked: int = 0  # the iteration of the last check


@dataclass
class Detour:
    """A run on a feasibility problem, while the main one waits."""

    run: Run
    residual: Kind  # the one to drive to zero
    allowance: int  # of iterations
    polishing: bool  # or else it looks for a certificate


@dataclass
class State:
    main: Run
    detour: Detour | None = None
    retreats: int = 0
    next_detour: int = 100  # an iteration of the main run
    # The least primal residual so far, and as of the last occasion for a detour.
    least_residual: float = math.inf
    earlier_residual: float = math.inf
    feasible: bool = False  # whether a point has met the tolerance on the primal residual
    doubtful: bool = False  # whether a probe has just failed to find one
    examined: bool = False  # whether another stage has looked into that

    @property
    def active(self) -> Run:
        return self.detour.run if self.detour else self.main

    def suits(self, options: Options) -> bool:
        """Whether a run with `options` can go on from here."""
        if isinstance(method := self.main.method, Halpern):
            return options.method == "halpern" and options.working_set == method.selection.enabled
        return (method.variant, method.learning) == (options.method, learning_of(options))

    def equip(self, shards: ShardGroup) -> None:
        """Make room on freshly loaded shards for the vectors that go with this state."""
        self.main.method.equip(shards)
        if self.detour:
            shards.run(Shard.leave_main, self.detour.residual)
            self.detour.run.method.equip(shards)

    def resume(self, shards: ShardGroup) -> None:
        """Once those vectors have been filled."""
        runs = [self.main, *([self.detour.run] if self.detour else [])]
        epochs = [run.method.steps + run.iterations - run.checked for run in runs]
        shards.run(Shard.resume, epochs)


@dataclass(frozen=True)
class Label:
    """Where in a solve a checkpoint was taken."""

    stage: str
    fingerprint: int  # of the problem that this stage works on
    tightening: float = 1.0  # of the tolerances, for that problem


class Checkpoints:
    """The driver's view of a job's checkpoints. This base class keeps none."""

    label: Label  # for the next ones

    def due(self, seconds: float) -> bool:
        """`seconds` is the time spent on solving so far."""
        return False

    def save(self, state: State, spent: Spent, shards: ShardGroup, monitor: Monitor) -> None:
        """Store the scalars with the shards' vectors."""
