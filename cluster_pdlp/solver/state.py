"""The driver's side of a run: the scalars with which it takes the same steps after a pause.

A checkpoint stores these fields by name, and those of the rules within them. A field that it lacks
takes its default, and one that is gone is ignored, so a rule may change from release to release.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.feasibility import begin_side_run
from cluster_pdlp.solver.certificates import CertificateSearch
from cluster_pdlp.solver.convergence import Convergence
from cluster_pdlp.solver.group import RunShards
from cluster_pdlp.solver.halpern.method import Halpern
from cluster_pdlp.solver.pdlp import Pdlp

AnyMethod = Halpern | Pdlp
METHODS: dict[str, type[AnyMethod]] = {"halpern": Halpern, "pdlp": Pdlp, "cupdlp": Pdlp}


@dataclass
class RunState:
    """A run's method, and how far it has come."""

    method: AnyMethod
    search: CertificateSearch = field(default_factory=CertificateSearch)
    iterations: int = 0
    last_check: int = 0  # the value of `iterations` at the last check

    @property
    def steps_since_check(self) -> int:
        return self.iterations - self.last_check


@dataclass
class SideRun:
    """A run that only drives one residual to zero, while the main run waits."""

    run: RunState
    residual: Kind
    iteration_limit: int
    polishing: bool  # or else it is a probe, which looks for a certificate
    convergence: Convergence = field(default_factory=Convergence)  # of its residual

    def allocate(self, shards: RunShards, options: Options) -> None:
        """Make this run beside the main one on the `shards`."""
        shards.call(begin_side_run, self.residual)
        self.run.method.allocate(shards.side, options)


@dataclass
class Feasibility:
    """What is known of the problem's feasibility, and when a side run is next considered."""

    next_side_run: int = 100  # the main run's iteration at which a probe is next considered
    next_polishing: int = 100  # and from which polishing may begin
    least_residual: float = math.inf  # the least primal residual so far
    earlier_residual: float = math.inf  # the least when a side run was last considered
    feasible: bool = False  # whether a point has met the tolerance on the primal residual
    probe_failed: bool = False  # whether a probe has just found neither such a point nor a ray
    tested: bool = False  # whether the interior-point method has followed up a failed probe


@dataclass
class State:
    """The main run, any side run, and what the driver has seen of them."""

    main: RunState
    side: SideRun | None = None
    divergences: int = 0
    feasibility: Feasibility = field(default_factory=Feasibility)
    convergence: Convergence = field(default_factory=Convergence)  # of the main run

    @property
    def steps_since_check(self) -> int:
        """Those of the run that is iterating."""
        return (self.side.run if self.side else self.main).steps_since_check

    @property
    def stalled(self) -> bool:
        """Whether the main run is long, and has doubled its iterations without progress."""
        return self.convergence.stalled(self.main.iterations)

    def nearly_done(self, tol: float) -> bool:
        """Whether the main run should reach `tol` before its iterations have doubled."""
        main = self.main
        return (
            main.method.is_finishing
            or self.convergence.steps_to_go(main.iterations, tol) <= main.iterations
        )

    @contextmanager
    def restoring(self, shards: RunShards, options: Options) -> Iterator[None]:
        """Give a new run on the shards this state's vectors, for the context to fill."""
        self.main.method.allocate(shards, options)
        if self.side:
            self.side.allocate(shards, options)
        yield
        self.main.method.resume(shards, self.main.steps_since_check)
        if self.side:
            self.side.run.method.resume(shards.side, self.side.run.steps_since_check)
