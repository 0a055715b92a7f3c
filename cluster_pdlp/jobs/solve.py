"""One solve, from the input to the result."""

import time
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from cluster_pdlp import engines
from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.jobs.inputs import open_instance
from cluster_pdlp.jobs.warm_start import WarmStart
from cluster_pdlp.jobs.watch import Callback, Watch
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.errors import InputError, StorageError
from cluster_pdlp.model.instance import Batch, Instance
from cluster_pdlp.model.options import Location, Options
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.result import INFEASIBLE, Result, Status, Summary, Vectors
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
    """Solve a `Problem`, or the one in a file.

    The options are those of docs/options.md, such as `tol=1e-8`, `time_limit=60` or
    `engine="ray", shards=4`. They override the TOML file `config`. Nothing is printed; `progress`
    is called with a `Progress` for each check. Ctrl-C returns the best point so far.
    """
    started = time.perf_counter()
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {progress!r}; expected a function that takes a Progress")
    settings = Options.of(options, config)
    instance = open_instance(problem)
    warm_start = WarmStart(settings.warm_start, instance)
    folder = None
    if settings.out:
        from cluster_pdlp.jobs.folder import JobFolder  # PyArrow is slow to import

        folder = JobFolder(settings.out)
        folder.begin(instance, settings)

    watch = Watch(progress)
    with engines.start(settings) as engine:
        shards = engine.shards
        shares = instance.shares(shards.size)
        shards.scatter(Shard.load, ((instance.header, share) for share in shares))
        warm_start.send(shards)
        load_seconds = time.perf_counter() - started
        with watch.catching_interrupt():
            outcome = _crossed_bounds(shards, instance) or _run(engine, instance, settings, watch)
            summary = replace(outcome.summary, load_seconds=load_seconds)
            vectors = _collect(shards, outcome)
            result = Result(**summary.to_dict(), _source=vectors)
            if folder:
                try:
                    folder.discard_result()
                    folder.write_vectors(instance, summary.status, vectors)
                    folder.commit(summary, settings)
                except StorageError as error:
                    error.result = result
                    raise
    return result


def _run(engine: Engine, instance: Instance, options: Options, watch: Watch) -> Outcome:
    scalars_only = replace(options, warm_start=None)
    return engine.drive(partial(drive, instance.header, scalars_only), watch)


def _crossed_bounds(shards: ShardGroup, instance: Instance) -> Outcome | None:
    crossed = min(chain.from_iterable(shards.run(Shard.crossed_bounds)), default=None)
    if crossed is None:
        return None
    message = (
        f"The lower bound {crossed.lower!r} of {instance.label(crossed.kind, crossed.number)} "
        f"exceeds its upper bound {crossed.upper!r}."
    )
    return Outcome(Summary(status=Status.PRIMAL_INFEASIBLE, message=message))


def _collect(shards: ShardGroup, outcome: Outcome) -> Vectors:
    if outcome.certificate:
        (ray,) = _join(shards.run(Shard.certificate, outcome.certificate))
        return Vectors(certificate=ray)
    if outcome.summary.status in INFEASIBLE:
        return Vectors()
    x, reduced_costs = _join(shards.run(Shard.solution, "column"))
    activities, y = _join(shards.run(Shard.solution, "row"))
    return Vectors(x=x, y=y, reduced_costs=reduced_costs, activities=activities)


def _join(parts: list[Batch]) -> list[Vector]:
    vectors = [np.empty(sum(len(part.ids) for part in parts)) for _ in parts[0].fields]
    for ids, fields in parts:
        for vector, field in zip(vectors, fields, strict=True):
            vector[ids] = field
    return vectors
