"""Giving an engine's shards a problem, under the cut that pays and within their memory."""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.kernels.factorization.elimination import count_fill
from cluster_pdlp.loaded.cuts import Cuts
from cluster_pdlp.loading.choice import cutting_cost
from cluster_pdlp.loading.footprint import (
    GIB,
    Footprint,
    MemoryLimit,
    quadratic_bytes,
    require_fit,
    run_bytes,
)
from cluster_pdlp.model.instance import Instance
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.shard import Shard


class Loaded(NamedTuple):
    """What is known of the problem that the shards have just loaded."""

    fingerprint: int
    cut_due: float  # the iteration from which it should be loaded again, under a fine cut
    cutting_cost: float


def load(
    engine: Engine,
    instance: Instance,
    options: Options,
    iterations: float = 0,
    cuts: Cuts | None = None,
) -> Loaded:
    """Load `instance` under the cut for a solve of this many `iterations`, or refuse it."""
    header, shards = instance.header, engine.shards
    limit = begin_loading(engine, instance, options)
    _compile_for_direct_stages()
    fine, due = (cuts or Cuts(header)).choose(shards, header.stacked, limit, iterations)
    fingerprint = sum(shards.call(Shard.finish_loading, limit, fine)) % 2**64
    return Loaded(fingerprint, due, cutting_cost(header, shards.size, limit))


def begin_loading(engine: Engine, instance: Instance, options: Options) -> MemoryLimit:
    """Replace the shards' blocks by their shares of `instance`, and return each one's memory."""
    header, shards = instance.header, engine.shards
    even = Footprint.even(header, shards.size)
    # Polishing needs one more set of vectors, and an adaptive method one for each run.
    extras = options.polishes + (options.method != "halpern") * (1 + options.polishes)
    limit = _prepare_devices(engine, options).reserving(
        extras * run_bytes(even.rows + even.columns) + quadratic_bytes(header, shards.size)
    )
    require_fit(header, even, shards.size, limit)
    shards.scatter(Shard.begin_loading, ((header, share) for share in instance.shares(shards.size)))
    return limit


def _compile_for_direct_stages() -> None:
    """Compile the one kernel that runs outside the shards, where no clock would stop for it."""
    empty = np.zeros(0, np.int64)
    count_fill(empty, empty, empty, empty, 0, empty, empty, empty)


def _prepare_devices(engine: Engine, options: Options) -> MemoryLimit:
    """Prepare any GPUs, and return the memory that each shard may use."""
    given = options.memory_limit and max(1, int(options.memory_limit * GIB))
    if options.device == "cpu":
        return MemoryLimit(int(given or engine.memory), engine.threads)
    sharers = min(options.shards_per_gpu, engine.shards.size)
    nccl = options.nccl and sharers == 1  # NCCL refuses two ranks on one GPU
    least = min(engine.shards.call(Shard.prepare_gpu, nccl, options.cuda_graphs))
    return MemoryLimit(engine.memory, engine.threads, int(given or least // sharers))
