"""What the driver is asked to do, and what it answers."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from cluster_pdlp.model.instance import Header, Kind
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Basis, Status, Summary
from cluster_pdlp.shard.certificates.rays import Ray
from cluster_pdlp.solver.budget import Spent
from cluster_pdlp.solver.checkpoints import Checkpoints, Label
from cluster_pdlp.solver.state import State

PROVED_BY: dict[Kind, Status] = {"row": Status.PRIMAL_INFEASIBLE, "column": Status.DUAL_INFEASIBLE}
MESSAGES = {
    Status.OPTIMAL: "The point meets the tolerances on the original problem.",
    Status.PRIMAL_INFEASIBLE: "No point meets the constraints; the certificate proves it.",
    Status.DUAL_INFEASIBLE: (
        "The objective improves without limit along the certificate, so the problem is "
        "unbounded unless it is infeasible."
    ),
    Status.ITERATION_LIMIT: "The iteration limit was reached; this is the best point so far.",
    Status.TIME_LIMIT: "The time limit was reached; this is the best point so far.",
    Status.INTERRUPTED: "The solve was interrupted; this is the best point so far.",
    Status.NUMERICAL_ERROR: (
        "The iteration diverged even with much shorter steps; this is the best point so far. "
        "Look for extreme coefficients with `cluster-pdlp inspect`."
    ),
}


class Pauses(NamedTuple):
    """When the iterations stop without a status, so that another stage can take over."""

    at_iteration: float = math.inf
    at_seconds: float = math.inf
    on_stall: bool = False
    on_failed_probe: bool = False  # when a feasibility probe finds neither a point nor a ray
    # For a new cut, once there is a state to move there:
    cut_due: float = math.inf  # an iteration
    rebalance_above: float = math.inf  # the work that uneven shards may waste

    def for_new_cut(self, state: State | None, iterations: int) -> bool:
        """Whether a new cut is due, at the check after so many of the job's `iterations`."""
        if not state:
            return False
        return iterations >= self.cut_due or state.needs_rebalancing(self.rebalance_above)


@dataclass(frozen=True)
class Request:
    """Asks for first-order iterations on the loaded problem, until a status or a pause."""

    header: Header
    options: Options
    label: Label  # for its checkpoints
    checkpoints: Checkpoints = field(default_factory=Checkpoints)
    spent: Spent = field(default_factory=Spent)
    state: State | None = None  # to go on from; without one, the shards' candidate is the start
    pauses: Pauses = field(default_factory=Pauses)
    primal_weight: float | None = None  # to start with, together with the shards' learned steps


@dataclass(frozen=True)
class Outcome:
    """How a stage ended. The shards hold the point or the certificate that it describes."""

    summary: Summary
    certificate: Ray | None = None
    paused: bool = False  # if so, the summary's status is `iteration_limit` and means nothing
    basis: Basis | None = None
    primal_weight: float | None = None  # of the learned steps, if the shards hold any


class Reply(NamedTuple):
    """The outcome of a `Request`, and the new values of what the next one carries on.

    These come back as values because the driver may run in another process.
    """

    outcome: Outcome
    checkpoints: Checkpoints
    spent: Spent
    state: State | None
