"""The scalars that the control loop remembers between bursts.

A checkpoint stores these fields, and those of the rules within them, by name. So a new field needs
a default, and a renamed one an entry in its class's `STORED_AS`.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import ClassVar

from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.shard.runs import Runs
from cluster_pdlp.solver.convergence import Convergence
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.halpern.method import Halpern
from cluster_pdlp.solver.infeasibility import CertificateSearch
from cluster_pdlp.solver.pdlp import Pdlp, online_settings


@dataclass
class RunState:
    """The driver's side of a `Run` on the shards: its method, and how far it has come."""

    STORED_AS: ClassVar = {"last_check": "checked"}

    method: Halpern | Pdlp
    search: CertificateSearch = field(default_factory=CertificateSearch)
    iterations: int = 0
    last_check: int = 0  # the value of `iterations` then

    @property
    def at_check(self) -> bool:
        """Whether no step has been taken since the last check."""
        return self.last_check == self.iterations


@dataclass
class FeasibilityRun:
    """A run that only drives one residual to zero, while the main run waits."""

    STORED_AS: ClassVar = {"iteration_limit": "allowance"}

    run: RunState
    residual: Kind
    iteration_limit: int
    polishing: bool  # or else it is a probe, which looks for a certificate


@dataclass
class State:
    """The scalars with which the driver takes the same steps after a pause or a checkpoint."""

    STORED_AS: ClassVar = {
        "feasibility": "detour",
        "divergences": "retreats",
        "next_feasibility_run": "next_detour",
        "probe_failed": "doubtful",
        "feasibility_tested": "examined",
    }

    main: RunState
    feasibility: FeasibilityRun | None = None
    divergences: int = 0
    next_feasibility_run: int = 100  # the iteration of the main run at which one is considered
    least_residual: float = math.inf  # the least primal residual so far
    earlier_residual: float = math.inf  # its value when a feasibility run was last considered
    feasible: bool = False  # whether a point has met the tolerance on the primal residual
    probe_failed: bool = False  # whether a probe has just found neither such a point nor a ray
    feasibility_tested: bool = False  # whether the interior-point method has looked into that
    convergence: Convergence = field(default_factory=Convergence)  # of the main run

    @property
    def active(self) -> RunState:
        return self.feasibility.run if self.feasibility else self.main

    @property
    def steps_since_check(self) -> int:
        return self.active.iterations - self.active.last_check

    @property
    def stalled(self) -> bool:
        """Whether the main run is long, and has doubled its iterations without progress."""
        return self.convergence.stalled(self.main.iterations)

    def needs_rebalancing(self, cutting_cost: float) -> bool:
        """Whether the main run is at a check, with shards uneven enough to pay for a new cut."""
        method, between_steps = self.main.method, self.main.at_check and not self.feasibility
        return between_steps and isinstance(method, Halpern) and method.balance.due(cutting_cost)

    def suits(self, options: Options) -> bool:
        """Whether a solve with `options` uses the method that this state belongs to."""
        if isinstance(method := self.main.method, Halpern):
            return options.method == "halpern" and options.working_set == method.working_set.enabled
        return (method.variant, method.online) == (options.method, online_settings(options))

    @contextmanager
    def restoring(self, shards: ShardGroup) -> Iterator[None]:
        """Make this state's vectors on freshly loaded shards, for the context to fill."""
        self.main.method.allocate(shards)
        runs = [self.main]
        if self.feasibility:
            shards.runs.call(Runs.begin_feasibility_run, self.feasibility.residual)
            self.feasibility.run.method.allocate(shards)
            runs.append(self.feasibility.run)
        yield
        steps = [run.method.steps + run.iterations - run.last_check for run in runs]
        shards.runs.call(Runs.resume_epochs, steps)
        if isinstance(method := self.active.method, Halpern) and method.metric.on:
            shards.halpern.call(HalpernSteps.prepare_metric)  # now, while no peer waits for this
