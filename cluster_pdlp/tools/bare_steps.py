"""Halpern's steps without a driver or any scaling, to check, time or compile them."""

from collections.abc import Iterator
from contextlib import contextmanager

from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.formats.inputs import AnyInstance
from cluster_pdlp.loaded.problem import Loaded
from cluster_pdlp.loaded.run import begin_run
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.shard.run import Run
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.group import RunShards


@contextmanager
def bare_run(
    engine: Engine, problem: Problem | AnyInstance, options: Options, double: bool = False
) -> Iterator[RunShards]:
    """Load `problem`, and yield a run that is ready to step in single or `double` precision."""
    instance = MemoryInstance(problem) if isinstance(problem, Problem) else problem
    loaded = Loaded(engine, instance, options)
    shards = begin_run(loaded)
    shards.call(Run.use_steps, HalpernSteps, options.tuning)
    shards.steps.call(HalpernSteps.set_precision, double)
    shards.call(Run.restart)
    yield shards
    engine.shards.call(Shard.end_run, shards.key)
    loaded.close()
