"""The stages of a solve on one engine: load, start, drive and deliver."""

import time
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING

from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.jobs import delivery
from cluster_pdlp.jobs.warm_start import WarmStart
from cluster_pdlp.jobs.watch import Watch
from cluster_pdlp.model.instance import Instance
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Result, Status, Summary
from cluster_pdlp.shard.footprint import GIB, Footprint, require_fit
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.driver import Outcome, drive
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.state import Checkpoints

if TYPE_CHECKING:
    from cluster_pdlp.jobs.inputs import AnyInstance


class Attempt:
    """For a solve with no folder. `started` is when it began, by `time.perf_counter`."""

    def __init__(
        self, instance: "AnyInstance", options: Options, watch: Watch, started: float
    ) -> None:
        self._instance = instance
        self._options = options
        self._watch = watch
        self._started = started

    def unstored(self, warm_start: WarmStart, keep_vectors: bool, engine: Engine) -> Result:
        load(engine, self._instance, self._options)
        warm_start.send(engine.shards)
        outcome = self._drive(engine, Checkpoints())
        if keep_vectors:
            return delivery.gathered(engine.shards, outcome)
        return Result(**outcome.summary.to_dict())

    def _drive(self, engine: Engine, checkpoints: Checkpoints) -> Outcome:
        load_seconds = time.perf_counter() - self._started
        self._watch.abort_on_stop = False
        options = replace(self._options, warm_start=None)
        task = partial(drive, self._instance.header, options, checkpoints)
        try:
            outcome = _crossed(engine.shards, self._instance) or engine.drive(task, self._watch)
        finally:
            self._started = time.perf_counter()  # for the next attempt
        return replace(outcome, summary=replace(outcome.summary, load_seconds=load_seconds))


def load(engine: Engine, instance: Instance, options: Options) -> int:
    """Give the shards their blocks, if they have room. Returns the problem's fingerprint."""
    header, size = instance.header, engine.shards.size
    memory = max(1, int(options.memory_limit * GIB)) if options.memory_limit else engine.memory
    require_fit(header, Footprint.even(header, size), size, memory, engine.threads)
    orders = ((header, share, memory) for share in instance.shares(size))
    return sum(engine.shards.scatter(Shard.load, orders)) % 2**64


def _crossed(shards: ShardGroup, instance: Instance) -> Outcome | None:
    crossed = min(chain.from_iterable(shards.run(Shard.crossed_bounds)), default=None)
    if crossed is None:
        return None
    message = (
        f"The lower bound {crossed.lower!r} of {instance.label(crossed.kind, crossed.number)} "
        f"exceeds its upper bound {crossed.upper!r}."
    )
    return Outcome(Summary(status=Status.PRIMAL_INFEASIBLE, message=message))
