"""When the main run pauses for a feasibility problem, and what comes of that.

Feasibility polishing is PDLP's Algorithm 4. A probe is its primal half on its own, for a residual
that has stalled: without the objective's pull, a certificate of infeasibility shows much sooner.
"""

from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.state import Detour, Run, State
from cluster_pdlp.solver.termination import Accuracy, Termination

_SHARE = 1 / 8  # of the main run's iterations, for a detour whenever those have doubled
_FIRST_PROBE = 3000
_STALLED = 0.7  # of the least residual at half as many iterations


class Detours:
    def __init__(self, shards: ShardGroup, options: Options, termination: Termination) -> None:
        self._shards = shards
        self._options = options
        self._termination = termination

    def leave_if_due(self, state: State, accuracy: Accuracy) -> None:
        """At a check of the main run."""
        state.least_residual = min(state.least_residual, accuracy.primal_residual)
        state.feasible |= self._termination.is_feasible(accuracy, "row")
        iterations = state.main.iterations
        if iterations < state.next_detour:
            return
        state.next_detour *= 2
        stalled = state.least_residual > _STALLED * state.earlier_residual and not state.feasible
        state.earlier_residual = state.least_residual
        if self._options.polishes and accuracy.gap <= self._options.tolerances["gap_tol"]:
            self._begin(state, "row", int(_SHARE * iterations), polishing=True)
        elif stalled and iterations >= _FIRST_PROBE and all(self._shards.run(Shard.has_room)):
            self._begin(state, "row", int(_SHARE * iterations), polishing=False)

    def arrive(self, state: State) -> bool:
        """The detour's candidate is feasible. True if the main one is then a polished point."""
        detour = state.detour
        assert detour
        self._shards.run(Shard.keep_feasible_half)
        state.feasible |= detour.residual == "row"
        if detour.polishing and detour.residual == "row":
            self._begin(state, "column", detour.allowance, polishing=True)
            return False
        self._rejoin(state)
        return detour.polishing

    def give_up(self, state: State) -> None:
        probed = state.detour and not state.detour.polishing
        state.doubtful = bool(probed) and not state.examined
        self._rejoin(state)

    def _rejoin(self, state: State) -> None:
        state.detour = None
        self._shards.run(Shard.rejoin_main)

    def _begin(self, state: State, residual: Kind, allowance: int, polishing: bool) -> None:
        method = state.main.method.branch()
        state.detour = Detour(Run(method), residual, allowance, polishing)
        self._shards.run(Shard.leave_main, residual)
        method.equip(self._shards)
        self._shards.run(Shard.restart)
