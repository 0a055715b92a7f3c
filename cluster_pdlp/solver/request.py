"""What the driver is asked to do, and what it answers."""

import math
from dataclasses import dataclass, field

from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Basis, Status, Summary
from cluster_pdlp.shard.rays import Ray
from cluster_pdlp.solver.budget import Spent
from cluster_pdlp.solver.state import Checkpoints, State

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


@dataclass(frozen=True)
class Leg:
    """A stretch of first-order iterations on the problem that the shards have loaded."""

    header: Header
    options: Options
    checkpoints: Checkpoints
    spent: Spent = field(default_factory=Spent)
    state: State | None = None  # to go on from; without one, the shards' candidate is the start
    # Reasons to pause, for another stage to take over.
    pause_at_iteration: float = math.inf
    pause_at_seconds: float = math.inf
    pause_on_stall: bool = False
    pause_on_doubt: bool = False


@dataclass(frozen=True)
class Outcome:
    """The shards hold the vectors that it describes. A pause has the status of a limit."""

    summary: Summary
    spent: Spent
    checkpoints: Checkpoints
    state: State | None = None
    certificate: Ray | None = None
    paused: bool = False
    basis: Basis | None = None
