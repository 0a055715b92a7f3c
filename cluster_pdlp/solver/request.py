"""What the driver is asked to do, and what it answers."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.solver.budget import Budget, Spent
from cluster_pdlp.solver.checkpoints import Checkpoints, Label
from cluster_pdlp.solver.outcome import Outcome, Paused
from cluster_pdlp.solver.state import State


class Pauses(NamedTuple):
    """When the iterations stop without a status, so that another stage can take over."""

    at_iteration: float = math.inf
    at_seconds: float = math.inf
    on_stall: bool = False
    on_failed_probe: bool = False  # when a feasibility probe finds neither a point nor a ray
    for_fine_cut: bool = False  # when the method wants one

    def due(self, state: State | None, budget: Budget) -> bool:
        """Whether to pause now, which is never between two checks."""
        by_budget = budget.iterations >= self.at_iteration or budget.seconds >= self.at_seconds
        if not state:
            return by_budget
        return not state.steps_since_check and (
            by_budget
            or (self.on_stall and state.stalled)
            or (self.on_failed_probe and state.feasibility.probe_failed)
            or (self.for_fine_cut and state.main.method.wants_fine_cut)
        )


@dataclass(frozen=True)
class Request:
    """Asks for first-order iterations on the run with the key `run`, until a status or a pause."""

    run: int
    header: Header
    options: Options
    pauses: Pauses
    label: Label  # for its checkpoints
    checkpoints: Checkpoints
    spent: Spent
    state: State | None  # to go on from; without one, the run's candidate is the start
    primal_weight: float | None  # to start with, together with the run's learned steps


class Reply(NamedTuple):
    """The outcome of a `Request`, and the new values of what the next one carries on.

    These come back as values because the driver may run in another process.
    """

    outcome: Outcome | Paused
    checkpoints: Checkpoints
    spent: Spent
    state: State | None
