"""A run on a loaded problem: a point, and the iterations that improve it."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from cluster_pdlp.direct.point import Point
from cluster_pdlp.loaded.gathering import whole_vectors
from cluster_pdlp.loaded.ledger import Ledger
from cluster_pdlp.loaded.problem import Loaded
from cluster_pdlp.loaded.row_names import RowNamingMonitor
from cluster_pdlp.loaded.warm_start import Match, WarmStart
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.events import Event
from cluster_pdlp.model.instance import Kind, Slice
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.certificates.rays import Ray, Source
from cluster_pdlp.shard.run import Run
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.shard.transfer.solution import read_ray
from cluster_pdlp.solver.budget import StageName
from cluster_pdlp.solver.certificates import certified
from cluster_pdlp.solver.checkpoints import Label, Phase
from cluster_pdlp.solver.driver import drive
from cluster_pdlp.solver.group import RunShards
from cluster_pdlp.solver.method import Learned
from cluster_pdlp.solver.outcome import Outcome, Paused
from cluster_pdlp.solver.request import Pauses, Request
from cluster_pdlp.solver.state import State

_KEYS = itertools.count()


class Target(NamedTuple):
    """Where iterations stop: at the tolerances and limits of `options`, or at a pause."""

    options: Options
    pauses: Pauses = Pauses()
    tightening: float = 1.0  # a factor on the tolerances


def begin_run(loaded: Loaded) -> RunShards:
    """Give the shards a new run on the problem's present data, at the point nearest to zero."""
    shards = RunShards(loaded.shards, next(_KEYS))
    loaded.shards.call(Shard.begin_run, shards.key, loaded.key)
    return shards


class LoadedRun:
    """Owns a run's vectors on the shards and its driver's `state`. Any number may exist at once.

    Its iterations and time go into `ledger`.
    """

    def __init__(self, loaded: Loaded, ledger: Ledger) -> None:
        self.loaded, self.ledger = loaded, ledger
        self.shards = begin_run(loaded)
        loaded.open_runs += 1
        self.state: State | None = None  # once the problem has been scaled
        self._learned = Learned()  # the steps that it holds for the result
        self._first_primal_weight: float | None = None  # of a warm start

    def start_at(self, start: WarmStart) -> dict[Kind, Match]:
        """Before any iteration, take a starting point, and return how many of its lines matched."""
        self._learned, self._first_primal_weight = Learned(start.primal_weight), start.primal_weight
        return start.send(self.shards, self.loaded.instance)

    @contextmanager
    def restoring(self, state: State | None) -> Iterator[None]:
        """Go on from the vectors that the context fills, or without a `state` from their best."""
        with state.restoring(self.shards, self.ledger.options) if state else nullcontext():
            yield
        self.state = state
        self.shards.call(Run.load_best)

    def iterate(self, phase: Phase, target: Target) -> Outcome | Paused:
        """Go on from where the iterations stopped, and change to a fine cut when that is due."""
        ledger, cuts, last = self.ledger, self.loaded.cuts, target.pauses.at_iteration
        ledger.monitor.abort_on_stop = False
        while True:
            self.move_to_due_cut()
            if not cuts.save():
                ledger.monitor.report(Event("warning", "the cut could not be stored with the job"))
            pauses = target.pauses._replace(
                at_iteration=min(last, self._cut_due), for_fine_cut=self._may_cut
            )
            outcome = self._drive(phase, target._replace(pauses=pauses))
            if not (
                isinstance(outcome, Paused) and self._cut_due <= ledger.spent.iterations < last
            ):
                return outcome

    @property
    def _may_cut(self) -> bool:
        """Whether a fine cut can be had. It waits while another run holds on to the operator."""
        return self.loaded.cuts.untried and self.loaded.open_runs == 1

    @property
    def _cut_due(self) -> float:
        """The iteration for a fine cut."""
        if not self._may_cut:
            return math.inf
        return 0 if self.state and self.state.main.method.wants_fine_cut else self.loaded.cuts.due

    def move_to_due_cut(self) -> None:
        """Load the problem again if a fine cut is due."""
        loaded, key, ledger = self.loaded, self.shards.key, self.ledger
        if self.checked_iterations < self._cut_due or ledger.out_of_time():
            return
        ledger.log(f"looking for a better cut, at iteration {ledger.spent.iterations:,}")
        with ledger.timed(StageName.CUTTING):
            if not self.state:
                self.shards.call(Run.save_best)  # which is the starting point
            loaded.shards.call(Shard.set_aside, key)
            loaded.load_again()
            loaded.shards.call(Shard.begin_run, key, loaded.key)
            with self.restoring(self.state):
                loaded.shards.call(Shard.take_back, key)

    def certify(self, kind: Kind, ray: Vector, tol: float = 0.0) -> Outcome | None:
        """Return an outcome if `ray` rules out every point of the problem, even within `tol`."""
        table, size = Slice(0, (ray,)), self.shards.size
        self.shards.scatter(read_ray, ((kind, table.share(rank, size)) for rank in range(size)))
        certificate = certified(self.shards, Ray(kind, Source.GIVEN), tol)
        return Outcome.proved_by(certificate) if certificate else None

    def point(self) -> Point:
        """Gather the point that the last iterations left on the shards into this process."""
        (x, _), (_, y) = whole_vectors(self.shards, "column"), whole_vectors(self.shards, "row")
        return Point(x, y)

    @property
    def checked_iterations(self) -> int:
        """The solve's iterations as of this run's last check, on which a resumed job agrees."""
        return self.ledger.spent.iterations - (self.state.steps_since_check if self.state else 0)

    def keep_learned_steps(self) -> float | None:
        """Hold the steps of the longest run so far for the result, and return their weight."""
        if self.state:
            self._learned = self.state.main.method.keep_steps(self.shards, self._learned)
        return self._learned.primal_weight

    def close(self, heir: "LoadedRun | None" = None) -> None:
        """Free the run. An `heir` on the same problem takes over its learned steps."""
        if heir:
            self.keep_learned_steps()
            heir._learned = self._learned
        self.loaded.open_runs -= 1
        self.loaded.shards.call(Shard.end_run, self.shards.key, heir.shards.key if heir else None)

    def _drive(self, phase: Phase, target: Target) -> Outcome | Paused:
        loaded, ledger, tolerances = self.loaded, self.ledger, target.options.tolerances
        tol, gap_tol = (target.tightening * tolerances[name] for name in ("tol", "gap_tol"))
        request = Request(
            self.shards.key,
            loaded.header,
            replace(target.options, tol=tol, gap_tol=gap_tol, warm_start=None),
            target.pauses,
            Label(phase, loaded.fingerprint, target.tightening),
            ledger.checkpoints,
            ledger.spent,
            self.state,
            self._first_primal_weight,
        )
        users = None if phase is Phase.PRESOLVED else loaded.instance
        reply = loaded.engine.drive(
            partial(drive, request), RowNamingMonitor(ledger.monitor, users)
        )
        outcome, ledger.checkpoints, ledger.spent, self.state = reply
        ledger.pass_on_warnings()
        return outcome
