"""When the main run pauses for a feasibility run, and what comes of one.

Feasibility polishing is PDLP's Algorithm 4: make x feasible, then y, and test the pair. A probe is
its first half alone, for a primal residual that has stalled: without the objective's pull, a
certificate of infeasibility shows much sooner.
"""

from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.run import Run
from cluster_pdlp.shard.runs import Runs
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.state import FeasibilityRun, RunState, State
from cluster_pdlp.solver.termination import Accuracy, Termination

_SHARE = 1 / 8  # of the main run's iterations, for a feasibility run whenever those have doubled
_FIRST_PROBE = 3000
_STALLED = 0.7  # of the least residual at half as many iterations


class FeasibilitySchedule:
    """Begins and ends feasibility runs, in the driver's `State` and on the shards."""

    def __init__(self, shards: ShardGroup, options: Options, termination: Termination) -> None:
        self._shards = shards
        self._options = options
        self._termination = termination

    def begin_if_due(self, state: State, accuracy: Accuracy) -> None:
        """At a check of the main run, begin polishing or a probe if one is called for."""
        state.least_residual = min(state.least_residual, accuracy.primal_residual)
        state.feasible |= self._termination.is_feasible(accuracy, "row")
        iterations = state.main.iterations
        if iterations < state.next_feasibility_run:
            return
        state.next_feasibility_run *= 2
        stalled = state.least_residual > _STALLED * state.earlier_residual and not state.feasible
        state.earlier_residual = state.least_residual
        if self._options.polishes and accuracy.gap <= self._options.tolerances["gap_tol"]:
            self._begin(state, "row", int(_SHARE * iterations), polishing=True)
        elif stalled and iterations >= _FIRST_PROBE and self._fits():
            self._begin(state, "row", int(_SHARE * iterations), polishing=False)

    def succeed(self, state: State) -> bool:
        """Go on from a feasibility run that has converged.

        Returns whether polishing is complete, and the main run's candidate is the polished point.
        """
        finished = state.feasibility
        assert finished
        self._shards.runs.call(Runs.keep_feasible_half)
        state.feasible |= finished.residual == "row"
        if finished.polishing and finished.residual == "row":
            self._begin(state, "column", finished.iteration_limit, polishing=True)
            return False
        self._end(state)
        return finished.polishing

    def give_up(self, state: State) -> None:
        """Return to the main run from a feasibility run that has not converged."""
        probed = state.feasibility and not state.feasibility.polishing
        state.probe_failed = bool(probed) and not state.feasibility_tested
        self._end(state)

    def _fits(self) -> bool:
        return all(self._shards.runs.call(Runs.fits_feasibility_run))

    def _begin(self, state: State, residual: Kind, iteration_limit: int, polishing: bool) -> None:
        method = state.main.method.fresh_copy()
        state.feasibility = FeasibilityRun(RunState(method), residual, iteration_limit, polishing)
        self._shards.runs.call(Runs.begin_feasibility_run, residual)
        method.allocate(self._shards)
        self._shards.active.call(Run.restart)

    def _end(self, state: State) -> None:
        state.feasibility = None
        self._shards.runs.call(Runs.end_feasibility_run)
