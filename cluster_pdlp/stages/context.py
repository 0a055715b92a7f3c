"""What the stages of a solve share: the shards, the problem on them, and the time spent so far."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, Protocol, cast

from cluster_pdlp.direct.point import Point, worst_error
from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.engines.machine import usable_memory
from cluster_pdlp.loaded import gathering
from cluster_pdlp.loaded.cuts import Cuts
from cluster_pdlp.loaded.load import begin_loading, load
from cluster_pdlp.loaded.warm_start import WarmStart, describe
from cluster_pdlp.loading.coupling import Definiteness
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.events import Event, Monitor
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import Kind, Slice
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.result import Status, Summary
from cluster_pdlp.shard.best_point import BestPoint
from cluster_pdlp.shard.certificates.rays import Origin, Ray
from cluster_pdlp.shard.cuts import set_working_set_aside
from cluster_pdlp.shard.runs import Runs
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.shard.snapshot import (
    Copies,
    copy_state,
    restore_state,
    set_state_aside,
    take_state_back,
)
from cluster_pdlp.shard.transfer.solution import read_ray
from cluster_pdlp.solver.budget import Budget, Spent, StageName, step_seconds
from cluster_pdlp.solver.checkpoints import Checkpoints, Label, Pace, Phase
from cluster_pdlp.solver.driver import drive
from cluster_pdlp.solver.halpern.balance import Balance
from cluster_pdlp.solver.halpern.method import Halpern
from cluster_pdlp.solver.infeasibility import certified
from cluster_pdlp.solver.overheads import gpu_speedup
from cluster_pdlp.solver.request import MESSAGES, PROVED_BY, Outcome, Pauses, Request
from cluster_pdlp.solver.state import State
from cluster_pdlp.stages.learned_steps import StepKeeper
from cluster_pdlp.stages.packages import notes_on_missing_packages
from cluster_pdlp.stages.quadratic import require_convex, skipped_stages
from cluster_pdlp.stages.row_names import RowNamingMonitor

if TYPE_CHECKING:
    from cluster_pdlp.formats.inputs import AnyInstance

# For the copies of a problem that this process and HiGHS hold.
_WHOLE_BYTES_PER_NONZERO, _WHOLE_BYTES_PER_LINE = 250, 600
_SMALL = 30_000  # nonzeros, rows and columns together
_LEAST_SHARE = 0.2  # of a whole step's cost, since checks see every line whatever the working set


class StageMonitor(Monitor, Protocol):
    """A `Monitor` that is told when there is a point to keep, so that a stop need not abort."""

    abort_on_stop: bool


class Target(NamedTuple):
    """Where first-order iterations stop: at the tolerances and limits of `options`, or a pause."""

    options: Options
    pauses: Pauses = Pauses()


class Snapshot(NamedTuple):
    """The iterations on one problem, held in this process while the shards work on another."""

    instance: "AnyInstance"
    point: Point
    state: State | None
    vectors: list[Copies]  # by shard, if there is a state


class SolveContext:
    """Loads `instance` on an engine's shards, and carries the solve from one stage to the next.

    A resumed job gives the `checked_iterations` of its checkpoint, which decide the cut.
    """

    def __init__(
        self,
        engine: Engine,
        instance: "AnyInstance",
        options: Options,
        monitor: StageMonitor,
        cuts: Cuts | None = None,
        checked_iterations: int = 0,
    ) -> None:
        self._engine = engine
        self.shards = engine.shards
        self.options = replace(options, polish=False) if instance.header.is_quadratic else options
        self.monitor = monitor
        self.original = instance  # the user's problem
        self.loaded = instance  # the one on the shards, which may be the presolved one
        self._cuts = cuts or Cuts(instance.header)
        rebalanced = self._cuts.rebalanced_at
        first = load(engine, instance, self.options, checked_iterations, self._cuts)
        self.fingerprint, self._cut_due, self._cutting_cost = first  # of the loaded one
        self._original_fingerprint = first.fingerprint
        if rebalanced != self._cuts.rebalanced_at:
            self.log("the checkpoint's rebalanced cut cannot be used; going on without it")
        self.state: State | None = None  # of the driver, if the iterations can go on exactly
        self.pace: Pace | None = None  # on the user's problem, while the presolved one is loaded
        self.checkpoints = Checkpoints()
        self.spent = Spent()
        self.warnings: list[str] = []
        # The notes and the warnings are both for the result's message.
        self.notes = notes_on_missing_packages(self.shards, options, instance.header)
        self._steps = StepKeeper()
        self.suspicion = ""  # a verdict without a proof, for a result that has no status to show
        self._gpu_topics: set[str] = set()  # of which the user has been warned
        self._pass_on_gpu_warnings()
        self.definiteness = Definiteness.SEMIDEFINITE
        if instance.header.is_quadratic:
            self.notes += skipped_stages(options)
            self.definiteness = require_convex(self.shards, instance, options, usable_memory())

    def load(self, instance: "AnyInstance", checked_iterations: int | None = None) -> None:
        """Replace the problem on the shards, and with it their point."""
        self.keep_learned_steps()
        checked = self.checked_iterations if checked_iterations is None else checked_iterations
        loaded = load(self._engine, instance, self.options, checked, self._cuts)
        if instance is self.original and loaded.fingerprint != self._original_fingerprint:
            raise InputError(f"{instance.header.source} changed while it was being solved")
        self.fingerprint, self._cut_due, cost = loaded
        self._cutting_cost = cost if instance is self.original else math.inf
        self.loaded, self.state = instance, None

    def warm_start(self, start: WarmStart, announce: bool = True) -> None:
        """Make the first iterations begin at `start`, and say how many of its lines matched."""
        matches = start.send(self.shards, self.original)
        self._steps = StepKeeper(start.primal_weight)
        if matches and announce:
            details = {f"{kind}s": match._asdict() for kind, match in matches.items()}
            self.monitor.report(Event("warm_start", describe(matches), details))
            if any(match.by_name for match in matches.values()):
                self.notes.append(describe(matches))

    def keep_learned_steps(self) -> float | None:
        """Set the steps learned so far aside, and return the primal weight of those that are."""
        if self.loaded is self.original:
            self._steps.keep(self.shards, self.state)
        return self._steps.primal_weight

    def start_from(self, point: Point) -> None:
        """Make the next iterations begin afresh at `point` of the loaded problem."""
        self.keep_learned_steps()
        self.shards.runs.call(Runs.start_over)
        WarmStart.of(tuple(point), self.loaded).send(self.shards, self.loaded)
        self.state = None

    def snapshot(self) -> Snapshot:
        """Copy all that `restore` needs to let the iterations go on as if nothing had happened."""
        vectors = self.shards.call(copy_state) if self.state else []
        return Snapshot(self.loaded, self.point(), deepcopy(self.state), vectors)

    def restore(self, snapshot: Snapshot) -> None:
        """Put a snapshot's problem and iterations back on the shards."""
        self.load(snapshot.instance)
        if state := deepcopy(snapshot.state):
            with state.restoring(self.shards):
                self.shards.scatter(restore_state, ((vectors,) for vectors in snapshot.vectors))
            self.state = state
        else:
            self.start_from(snapshot.point)
            self.shards.best.call(BestPoint.save)
        self.shards.best.call(BestPoint.load)

    def check(self, point: Point) -> Outcome | None:
        """Return an outcome if the shards find `point` optimal for the user's problem.

        If they do not, they are left as they were.
        """
        if worst_error(self.whole_problem, self.options, point) > 1.0:
            return None
        snapshot = self.snapshot()
        if (outcome := self._measured(point)).summary.status is Status.OPTIMAL:
            return outcome
        self.restore(snapshot)
        return None

    def give_up_at(self, point: Point, message: str) -> Outcome:
        """End the solve as `numerical_error`, with `point` as its best."""
        summary = self._measured(point).summary
        return Outcome(replace(summary, status=Status.NUMERICAL_ERROR, message=message))

    def _measured(self, point: Point) -> Outcome:
        """Give the shards a point of the user's problem, and test it without iterating."""
        if self.loaded is not self.original:
            self.load(self.original)
        self.start_from(point)
        return self.iterate(Phase.FINAL, Target(self.options, Pauses(at_iteration=0)))

    def certify(self, kind: Kind, ray: Vector, tol: float = 0.0) -> Outcome | None:
        """Return an outcome if the shards accept `ray` as a certificate for the user's problem.

        It must rule out even the points within `tol`. If it does not, they are left as they were.
        """
        snapshot = None if self.loaded is self.original else self.snapshot()
        if snapshot:
            self.load(self.original)
        shards, table = self.shards, Slice(0, (ray,))
        shards.scatter(
            read_ray, ((kind, table.share(at, shards.size)) for at in range(shards.size))
        )
        if certificate := certified(shards, Ray(kind, Origin.GIVEN), tol):
            status = PROVED_BY[kind]
            return Outcome(Summary(status=status, message=MESSAGES[status]), certificate)
        if snapshot:
            self.restore(snapshot)
        return None

    def iterate(self, phase: Phase, target: Target, tightening: float = 1.0) -> Outcome:
        """Run the control loop on from where it stopped, with the tolerances times `tightening`."""
        self.monitor.abort_on_stop = False
        while True:
            if self.state and self._needs_new_cut() and not self.out_of_time():
                self._recut(self.state)
            if not self._cuts.save(self.shards):
                self.monitor.report(Event("warning", "the cut could not be stored with the job"))
            pauses = self._also_for_cuts(target.pauses)
            outcome = self._drive(phase, Target(target.options, pauses), tightening)
            early = outcome.paused and self.spent.iterations < target.pauses.at_iteration
            if not (early and self._needs_new_cut()):
                return outcome

    def _also_for_cuts(self, pauses: Pauses) -> Pauses:
        return pauses._replace(cut_due=self._cut_due, rebalance_above=self._cutting_cost)

    def _needs_new_cut(self) -> bool:
        return self._also_for_cuts(Pauses()).for_new_cut(self.state, self.checked_iterations)

    def _recut(self, state: State) -> None:
        """Load the problem again under a better cut, and move the iterations there."""
        self.log(f"looking for a better cut, at iteration {self.spent.iterations:,}")
        with self.timed(StageName.CUTTING):
            self.shards.call(set_state_aside)
            if state.needs_rebalancing(self._cutting_cost):
                self._rebalance(cast(Halpern, state.main.method).balance)
            self.state = None  # which is only set aside, so that its learned steps need no copy
            self.load(self.loaded)
            with state.restoring(self.shards):
                self.shards.call(take_state_back)
        self.state = state

    def _rebalance(self, balance: Balance) -> None:
        self.shards.call(set_working_set_aside, self.original.header.stacked)
        limit = begin_loading(self._engine, self.original, self.options)
        self._cuts.rebalance(self.shards, limit, balance.step_cost, self.spent.iterations)
        balance.excess_work, balance.attempts = 0.0, balance.attempts + 1

    def _drive(self, phase: Phase, target: Target, tightening: float) -> Outcome:
        tol, gap_tol = (tightening * target.options.tolerances[name] for name in ("tol", "gap_tol"))
        request = Request(
            self.loaded.header,
            replace(target.options, tol=tol, gap_tol=gap_tol, warm_start=None),
            Label(phase, self.fingerprint, tightening, self.pace, self._cuts.rebalanced_at),
            self.checkpoints,
            self.spent,
            self.state,
            target.pauses,
            self._steps.to_start_with,
        )
        named = self.original if self.loaded is self.original else None
        reply = self._engine.drive(partial(drive, request), RowNamingMonitor(self.monitor, named))
        outcome, self.checkpoints, self.spent, self.state = reply
        for sentence in self.shards.runs.call(Runs.warning):
            if sentence and sentence not in self.warnings:
                self.warn(sentence)
        self._pass_on_gpu_warnings()
        return outcome

    def _pass_on_gpu_warnings(self) -> None:
        """Warn once of each thing that any GPU has had to do without."""
        for noted in self.shards.call(Shard.gpu_warnings) if self.options.device == "cuda" else []:
            for topic in sorted(noted.keys() - self._gpu_topics):
                self._gpu_topics.add(topic)
                self.warn(noted[topic])

    def point(self) -> Point:
        """Gather the point that the last iterations left on the shards into this process."""
        x, _ = gathering.whole_vectors(self.shards, "column")
        _, y = gathering.whole_vectors(self.shards, "row")
        return Point(x, y)

    @property
    def checked_iterations(self) -> int:
        """The job's iterations as of the last check, on which a resumed job agrees."""
        return self.spent.iterations - (self.state.steps_since_check if self.state else 0)

    @property
    def seconds_per_step(self) -> float:
        """The modelled time of a step on the user's whole problem, to weigh other methods by."""
        return step_seconds(self.original.header)

    @property
    def steps_so_far(self) -> float:
        """The modelled cost of the iterations so far, in a CPU's steps on the whole problem."""
        method = self.state.main.method if self.state else None
        share = method.working_set.share if isinstance(method, Halpern) else 1.0
        return self.spent.iterations * max(share, _LEAST_SHARE) / self.gpu_speedup

    @property
    def gpu_speedup(self) -> float:
        """How many times as many steps this process's own work costs, because GPUs take them."""
        return gpu_speedup(self.options, self.original.header, self.shards.size)

    @property
    def spare_memory(self) -> int:
        """The bytes that this process would have left while it holds the whole problem."""
        nonzeros, rows, columns = self.original.header.totals
        lines = _WHOLE_BYTES_PER_LINE * (rows + columns)
        return usable_memory() - _WHOLE_BYTES_PER_NONZERO * nonzeros - lines

    @property
    def is_small(self) -> bool:
        """Whether a direct method costs next to nothing, however easy the iterations find it."""
        return sum(self.original.header.totals) <= _SMALL

    @property
    def finishes_automatically(self) -> bool:
        """Whether the options and the memory allow a direct method that was not asked for."""
        options = self.options
        return options.finish == "auto" and options.presolve != "off" and self.spare_memory > 0

    @cached_property
    def whole_problem(self) -> Problem:
        """The user's problem in this process's memory. Check `spare_memory` before using it."""
        original = self.original
        return original.problem if isinstance(original, MemoryInstance) else original.to_problem()

    @contextmanager
    def timed(self, stage: StageName) -> Iterator[Budget]:
        """Count the time within the context towards a stage that runs in this process."""
        budget = Budget(
            self.options, self.monitor.interrupted, self.spent, self.shards.compile_seconds
        )
        budget.enter(stage)
        try:
            yield budget
        finally:
            self.spent = budget.spent()

    def out_of_time(self) -> bool:
        """Whether the time limit has passed or the user has interrupted."""
        return Budget(self.options, self.monitor.interrupted, self.spent).out_of_time()

    def log(self, message: str) -> None:
        """Add a `stage` event to the job's log."""
        self.monitor.report(Event("stage", message))

    def warn(self, sentence: str) -> None:
        """Say that something did not go as asked, now and in the result's message."""
        self.warnings.append(sentence)
        self.monitor.report(Event("warning", sentence))
