"""Which learned steps a solve starts from, and which it leaves with its result."""

from cluster_pdlp.shard.transfer.warm_start import keep_learned_steps
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.halpern.method import Halpern
from cluster_pdlp.solver.state import State


class StepKeeper:
    """Keeps, on the shards, the steps of the longest run on the user's problem.

    Until there has been one, they are those of the warm start with this `primal_weight`, if any.
    """

    def __init__(self, primal_weight: float | None = None) -> None:
        self.primal_weight = primal_weight  # of the steps that are kept
        self.to_start_with = primal_weight  # for the first run only, as no checkpoint holds it
        self._restarts = 0

    def keep(self, shards: ShardGroup, state: State | None) -> None:
        """Consider the run on the user's problem that has ended in `state`."""
        method, self.to_start_with = state and state.main.method, None
        if isinstance(method, Halpern) and method.mean_weight.restarts > self._restarts:
            self._restarts, self.primal_weight = (
                method.mean_weight.restarts,
                method.mean_weight.value,
            )
            shards.call(keep_learned_steps, self._restarts)
