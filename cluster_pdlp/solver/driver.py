"""The driver, which answers a request for iterations and sees only the shards' sums and maxima."""

from cluster_pdlp.kernels.checks.statistics import ACTIVE_BOUNDS
from cluster_pdlp.loading.block import Block
from cluster_pdlp.model.events import Event, Monitor
from cluster_pdlp.model.result import Status
from cluster_pdlp.model.storage_errors import StorageError
from cluster_pdlp.shard.certificates.rays import Ray
from cluster_pdlp.shard.run import Run
from cluster_pdlp.solver.budget import Budget, StageName
from cluster_pdlp.solver.event_log import EventLog
from cluster_pdlp.solver.goals import Optimum
from cluster_pdlp.solver.group import RunShards, ShardGroup
from cluster_pdlp.solver.judging.termination import Termination
from cluster_pdlp.solver.loop import ControlLoop, Ending
from cluster_pdlp.solver.outcome import Outcome, Paused
from cluster_pdlp.solver.progress import ProgressTracker, audit_for
from cluster_pdlp.solver.request import Reply, Request
from cluster_pdlp.solver.scaling import find_scales
from cluster_pdlp.solver.side_runs import SideRuns
from cluster_pdlp.solver.state import METHODS, RunState, State

_MOST_DIVERGENCES = 10


def drive(request: Request, group: ShardGroup, monitor: Monitor) -> Reply:
    """Iterate on a run until there is a status, or a pause that was asked for."""
    return _Driver(request, RunShards(group, request.run), monitor).run()


class _Driver:
    def __init__(self, request: Request, shards: RunShards, monitor: Monitor) -> None:
        self._request, self._options = request, request.options
        self._shards = shards
        self._monitor = monitor
        self._state = request.state
        options, compile_seconds = request.options, shards.group.compile_seconds
        self._budget = Budget(options, monitor.interrupted, request.spent, compile_seconds)
        norms, units = shards.block.reduce(Block.norms), shards.block.call(Block.units)[0]
        self._termination = Termination(options, request.header, norms, units)
        self._log = EventLog(shards, self._budget, monitor, options)
        self._progress = ProgressTracker(
            shards, self._termination, self._budget, self._log, monitor
        )

    def run(self) -> Reply:
        """Check the starting point, scale if that has not been done, and iterate."""
        shards, budget, options = self._shards, self._budget, self._options
        budget.enter(StageName(options.method))
        shards.post(Run.set_reduced_cost_rule, self._termination.reduced_cost_rule)
        if self._optimal_at_start():
            return self._reply(Status.OPTIMAL)
        if not (self._state or self._must_stop()):
            self._state = self._initial_state()
            self._progress.record_start()
        ending = self._iterate(self._state) if self._state else budget.exhausted()
        if isinstance(ending, Ray):
            return self._reply(ending)
        # A finish, which alone sets `on_stall`, takes no checkpoints, so one is saved before it.
        if self._state and (ending or self._request.pauses.on_stall):
            try:
                self._save_checkpoint()
            except StorageError as error:  # which must not cost the result
                self._monitor.report(Event("warning", f"there is no last checkpoint: {error}"))
        return self._reply(ending)

    def _iterate(self, state: State) -> Status | Ray | None:
        """Let the main run and its side runs take turns. None stands for a pause."""
        loop = ControlLoop(self._budget, self._log, self._must_stop, self._checkpoint_if_due)
        optimum = Optimum(self._progress, StageName(self._options.method), state.convergence)
        side_runs = SideRuns(state, self._options, self._progress)
        while True:
            if state.side:
                ending = side_runs.go_on(state.side, loop)
            else:
                ending = loop.run(state.main, optimum, until=side_runs.begin_if_due)
            match ending:
                case Ray():
                    return ending
                case Ending.REACHED:
                    return Status.OPTIMAL
                case Ending.STOPPED:
                    return self._budget.exhausted()
                case Ending.DIVERGED if state.divergences == _MOST_DIVERGENCES:
                    return Status.NUMERICAL_ERROR
                case Ending.DIVERGED:
                    self._back_off(state)

    def _optimal_at_start(self) -> bool:
        """Measure the best point, or the starting point if there is no state yet, and test it."""
        termination = self._termination
        if self._state:
            start = self._progress.record(self._shards.reduce(Run.load_best))
        else:
            start = self._progress.record_start()
            # An audit is only as good as the scales, so a point must pass one that has them.
            if termination.componentwise and termination.meets_stated_test(start.accuracy):
                self._state = self._initial_state()
                start = self._progress.record_start()
        self._progress.report(start.accuracy)
        return start.optimal and bool(self._state or not termination.componentwise)

    def _initial_state(self) -> State | None:
        """Scale the problem and begin the first epoch, or return None if time runs out."""
        shards, options = self._shards, self._options
        self._budget.enter(StageName.SCALING)
        sizes = find_scales(shards, options.traits.scales_as_pdlp, self._budget.out_of_time)
        if self._budget.out_of_time():
            return None
        method = METHODS[options.method].of(options, self._request.header, sizes)
        method.allocate(shards, options)
        if self._request.primal_weight:
            method.start_from_learned(shards, self._request.primal_weight)
        shards.call(Run.restart)
        return State(RunState(method))

    def _back_off(self, state: State) -> None:
        """After divergence, restart more carefully at the best point."""
        state.divergences += 1
        state.main.method.back_off(self._shards)
        self._shards.call(Run.load_best)
        self._shards.call(Run.restart)

    def _must_stop(self) -> bool:
        budget = self._budget
        return bool(budget.exhausted()) or self._request.pauses.due(self._state, budget)

    def _checkpoint_if_due(self) -> None:
        if self._request.checkpoints.due(self._budget.seconds):
            self._save_checkpoint()

    def _save_checkpoint(self) -> None:
        request, state, spent = self._request, self._state, self._budget.spent()
        assert state
        request.checkpoints.save(request.label, state, spent, self._shards, self._monitor)

    def _reply(self, ending: Status | Ray | None) -> Reply:
        """Leave the best point, or the certificate, on the shards and describe it."""
        outcome: Outcome | Paused
        if isinstance(ending, Ray):
            outcome = Outcome.proved_by(ending)
        else:
            paused = Paused(self._load_best_point())
            outcome = paused.ended(ending) if ending else paused
        self._log.diagnose(has_point=not isinstance(ending, Ray))
        return Reply(outcome, self._request.checkpoints, self._budget.spent(), self._state)

    def _load_best_point(self) -> dict[str, float]:
        """Make the best point the candidate, with its reduced costs, and return its figures."""
        self._shards.call(Run.park)
        statistics = self._shards.reduce(Run.load_best)
        verdict = self._termination.judge(statistics, audit_for(self._termination, self._shards))
        if verdict.at_active_bounds:
            self._shards.call(Run.set_reduced_cost_rule, ACTIVE_BOUNDS)
        return verdict.accuracy.figures()
