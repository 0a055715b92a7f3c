"""Polishing and the feasibility probe: runs on other data, for which the main run waits.

Feasibility polishing is PDLP's Algorithm 4: make x feasible, then y, and test the pair. A probe is
its first half alone, for a primal residual that has stalled: without the objective's pull, a
certificate of infeasibility shows much sooner.
"""

from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.certificates.rays import Ray
from cluster_pdlp.shard.feasibility import end_side_run, has_room_for_side_run, keep_feasible_half
from cluster_pdlp.shard.run import Run
from cluster_pdlp.solver.goals import FeasiblePoint
from cluster_pdlp.solver.judging.termination import Accuracy
from cluster_pdlp.solver.loop import ControlLoop, Ending
from cluster_pdlp.solver.progress import ProgressTracker
from cluster_pdlp.solver.state import RunState, SideRun, State

_SHARE = 1 / 8  # of the main run's iterations, that a side run gets at first
_LEAST_POLISHING = 64  # iterations, in which the rate of convergence shows
_USUAL_POLISHING = 400  # iterations that a converging try may take beyond the main run's
# Between two tries the main run grows by a factor, and by a multiple of the failed try's length.
_GROWTH, _WAIT = 1.25, 3
_STALLED = 0.7  # of the least residual at half as many iterations


class SideRuns:
    """Begins, runs and ends the side runs of the main run that has this `state`."""

    def __init__(self, state: State, options: Options, progress: ProgressTracker) -> None:
        self._state = state
        self._options = options
        self._progress = progress
        self._shards = progress.shards

    def begin_if_due(self, accuracy: Accuracy) -> bool:
        """At a full check of the main run, begin polishing or a probe if one is called for."""
        known, options = self._state.feasibility, self._options
        iterations = self._state.main.iterations
        known.least_residual = min(known.least_residual, accuracy.primal_residual)
        known.feasible |= self._progress.termination.is_feasible(accuracy, "row")
        probing = self._probe_is_due()
        polishing = options.polishes and accuracy.gap <= options.tolerances["gap_tol"]
        if polishing and iterations >= known.next_polishing:
            known.next_polishing = int(_GROWTH * iterations)
            self._begin("row", polishing=True)
        elif probing and all(self._shards.call(has_room_for_side_run)):
            self._begin("row", polishing=False)
        return bool(self._state.side)

    def go_on(self, side: SideRun, loop: ControlLoop) -> Ending | Ray:
        """Iterate on `side` until it ends. `REACHED` means that the polished point is optimal."""
        known, goal = self._state.feasibility, FeasiblePoint(self._progress, side)
        ending = loop.run(
            side.run, goal, until=lambda _: side.run.iterations >= side.iteration_limit
        )
        if ending is Ending.HANDED_BACK and side.polishing and self._is_converging(side):
            side.iteration_limit *= 2
            return ending
        if ending is Ending.STOPPED or isinstance(ending, Ray):
            return ending
        known.next_polishing += _WAIT * side.run.iterations if side.polishing else 0
        if reached := ending is Ending.REACHED:
            self._shards.side.call(keep_feasible_half, side.residual)
            known.feasible |= side.residual == "row"
        else:
            known.probe_failed = not (side.polishing or known.tested)
        if reached and side.polishing and side.residual == "row":
            self._begin("column", polishing=True)
            return Ending.HANDED_BACK
        self._state.side = None
        self._shards.call(end_side_run)
        optimal = reached and side.polishing and self._polished_point_is_optimal()
        return Ending.REACHED if optimal else Ending.HANDED_BACK

    def _probe_is_due(self) -> bool:
        """Whenever the iterations have doubled, whether the primal residual has stalled."""
        known, iterations = self._state.feasibility, self._state.main.iterations
        if iterations < known.next_side_run:
            return False
        known.next_side_run *= 2
        stalled = known.least_residual > _STALLED * known.earlier_residual and not known.feasible
        known.earlier_residual = known.least_residual
        return stalled and iterations >= self._options.tuning.first_probe

    def _is_converging(self, side: SideRun) -> bool:
        """Whether the side run should meet its residual in about the main run's iterations."""
        steps = side.run.iterations
        to_go = side.convergence.steps_to_go(steps, self._progress.termination.tol)
        return steps + to_go <= self._state.main.iterations + _USUAL_POLISHING

    def _begin(self, residual: Kind, polishing: bool) -> None:
        share = int(_SHARE * self._state.main.iterations)
        iteration_limit = max(share, _LEAST_POLISHING) if polishing else share
        run = RunState(self._state.main.method.fresh_copy())
        self._state.side = SideRun(run, residual, iteration_limit, polishing)
        self._state.side.allocate(self._shards, self._options)
        self._shards.side.call(Run.restart)

    def _polished_point_is_optimal(self) -> bool:
        verdict = self._progress.record(self._shards.reduce(Run.measure))
        self._progress.report(verdict.accuracy)
        return verdict.optimal
