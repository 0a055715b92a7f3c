"""One solve, from the input to the result."""

import time
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

from cluster_pdlp import engines
from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.jobs.delivery import Delivery
from cluster_pdlp.jobs.inputs import open_instance
from cluster_pdlp.jobs.warm_start import WarmStart
from cluster_pdlp.jobs.watch import Callback, Watch
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import Instance
from cluster_pdlp.model.options import Location, Options
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.result import Result, Status, Summary
from cluster_pdlp.shard.footprint import GIB, Footprint, require_fit
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.driver import Outcome, drive
from cluster_pdlp.solver.group import ShardGroup


def solve(
    problem: Problem | Location,
    *,
    progress: Callback | None = None,
    config: Location | None = None,
    **options: Any,
) -> Result:
    """Solve a `Problem`, an MPS file or a Parquet instance, the last two by path or URI.

    The options are those of docs/options.md, such as `tol=1e-8`, `time_limit=60` or
    `engine="ray", shards=4`. They override the TOML file `config`. Nothing is printed; `progress`
    is called with a `Progress` for each check. Ctrl-C returns the best point so far.
    """
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {progress!r}; expected a function that takes a Progress")
    return run(problem, Options.of(options, config), progress, keep_vectors=True)


def run(
    problem: Problem | Location, options: Options, progress: Callback | None, keep_vectors: bool
) -> Result:
    started = time.perf_counter()
    instance = open_instance(problem)
    warm_start = WarmStart(options.warm_start, instance)
    delivery = Delivery(instance, options, keep_vectors)
    watch = Watch(progress)
    with engines.start(options, instance.header) as engine:
        shards = engine.shards
        delivery.require_reach(shards)
        delivery.confirm(load(engine, instance, options))
        warm_start.send(shards)
        load_seconds = time.perf_counter() - started
        with watch.catching_interrupt():
            task = partial(drive, instance.header, replace(options, warm_start=None))
            outcome = _crossed_bounds(shards, instance) or engine.drive(task, watch)
            summary = replace(outcome.summary, load_seconds=load_seconds)
            return delivery.deliver(shards, replace(outcome, summary=summary))


def load(engine: Engine, instance: Instance, options: Options) -> int:
    """Give the shards their blocks, if they have room. Returns the problem's fingerprint."""
    header, size = instance.header, engine.shards.size
    memory = max(1, int(options.memory_limit * GIB)) if options.memory_limit else engine.memory
    require_fit(header, Footprint.even(header, size), size, memory, engine.threads)
    orders = ((header, share, memory) for share in instance.shares(size))
    return sum(engine.shards.scatter(Shard.load, orders)) % 2**64


def _crossed_bounds(shards: ShardGroup, instance: Instance) -> Outcome | None:
    crossed = min(chain.from_iterable(shards.run(Shard.crossed_bounds)), default=None)
    if crossed is None:
        return None
    message = (
        f"The lower bound {crossed.lower!r} of {instance.label(crossed.kind, crossed.number)} "
        f"exceeds its upper bound {crossed.upper!r}."
    )
    return Outcome(Summary(status=Status.PRIMAL_INFEASIBLE, message=message))
