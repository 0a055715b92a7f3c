"""What the stages of a solve share: the shards, the problem on them, and the budget so far."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.engines.machine import usable_memory
from cluster_pdlp.jobs import delivery
from cluster_pdlp.jobs.monitor import JobMonitor
from cluster_pdlp.loading.footprint import GIB, Footprint, MemoryLimit, course_bytes, require_fit
from cluster_pdlp.model.events import Event
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import Instance
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.budget import Budget, Spent
from cluster_pdlp.solver.driver import drive
from cluster_pdlp.solver.request import Leg, Outcome
from cluster_pdlp.solver.state import Checkpoints, Label, State
from cluster_pdlp.stages.row_names import Naming
from cluster_pdlp.stages.warm_start import WarmStart

if TYPE_CHECKING:
    from cluster_pdlp.direct.point import Point
    from cluster_pdlp.formats.inputs import AnyInstance

# For the copies of a problem that this process and HiGHS hold.
_WHOLE_BYTES_PER_NONZERO, _WHOLE_BYTES_PER_LINE = 250, 600


def load(engine: Engine, instance: Instance, options: Options) -> int:
    """Give the shards their blocks, if they have room. Returns the problem's fingerprint."""
    header, size = instance.header, engine.shards.size
    even = Footprint.even(header, size)
    extras = options.polishes + (options.method != "halpern") * (1 + options.polishes)
    room = _room(engine, options).less(extras * course_bytes(even.rows + even.columns))
    require_fit(header, even, size, room)
    orders = ((header, share, room) for share in instance.shares(size))
    return sum(engine.shards.scatter(Shard.load, orders)) % 2**64


def _room(engine: Engine, options: Options) -> MemoryLimit:
    limit = options.memory_limit and max(1, int(options.memory_limit * GIB))
    if options.device == "cpu":
        return MemoryLimit(int(limit or engine.memory), engine.threads)
    least = min(filter(None, engine.shards.run(Shard.gpu_memory)))
    return MemoryLimit(engine.memory, engine.threads, int(limit or least))


class Legs:
    """Runs the first-order method leg by leg. Each goes on from the last, unless told otherwise."""

    def __init__(
        self, engine: Engine, instance: "AnyInstance", options: Options, monitor: JobMonitor
    ) -> None:
        self.shards = engine.shards
        self.original = instance
        self.options = options
        self.checkpoints = Checkpoints()
        self.spent = Spent()
        self.notes: list[str] = []
        self._engine = engine
        self.monitor = monitor
        self.load(instance)

    def load(self, instance: "AnyInstance") -> None:
        self.fingerprint = load(self._engine, instance, self.options)
        self.instance = instance
        self.state: State | None = None

    def start_from(self, point: "Point") -> None:
        self.shards.run(Shard.start_over)
        WarmStart(tuple(point), self.instance).send(self.shards)
        self.state = None

    def run(self, stage: str, options: Options, tightening: float = 1.0, **pauses: Any) -> Outcome:
        self.monitor.abort_on_stop = False
        self.checkpoints.label = Label(stage, self.fingerprint, tightening)
        tol, gap_tol = (tightening * options.tolerances[name] for name in ("tol", "gap_tol"))
        options = replace(options, tol=tol, gap_tol=gap_tol, warm_start=None)
        leg = Leg(self.instance.header, options, self.checkpoints, self.spent, self.state, **pauses)
        monitor = Naming(self.monitor, self.original if self.instance is self.original else None)
        outcome = self._engine.drive(partial(drive, leg), monitor)
        self.checkpoints, self.spent, self.state = outcome.checkpoints, outcome.spent, outcome.state
        return outcome

    def point(self, outcome: Outcome) -> "Point":
        from cluster_pdlp.direct.point import Point

        vectors = delivery.gather(self.shards, outcome)
        assert vectors.x is not None
        assert vectors.y is not None
        return Point(vectors.x, vectors.y)

    @property
    def spare_memory(self) -> int:
        """In this process, once it holds the whole problem."""
        header = self.original.header
        lines = _WHOLE_BYTES_PER_LINE * (header.rows + header.columns)
        return usable_memory() - _WHOLE_BYTES_PER_NONZERO * header.nonzeros - lines

    @cached_property
    def problem(self) -> Problem:
        """The user's, whole. Look at `spare_memory` first."""
        original = self.original
        return original.problem if isinstance(original, MemoryInstance) else original.to_problem()

    @contextmanager
    def here(self, stage: str) -> Iterator[Budget]:
        """For a stage in this process."""
        budget = Budget(self.options, self.monitor.interrupted, self.spent)
        budget.enter(stage)
        try:
            yield budget
        finally:
            self.spent = budget.spent()

    def say(self, message: str) -> None:
        self.monitor.report(Event("stage", message))

    def note(self, sentence: str) -> None:
        """Something did not go as asked. It joins the result's message."""
        self.notes.append(sentence)
        self.monitor.report(Event("warning", sentence))
