"""Giving an engine's shards a problem, within the memory that they may use."""

import numpy as np

from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.kernels.elimination import count_fill
from cluster_pdlp.loading.footprint import GIB, Footprint, MemoryLimit, require_fit, run_bytes
from cluster_pdlp.model.instance import Instance
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.shard import Shard


def load(engine: Engine, instance: Instance, options: Options) -> int:
    """Load `instance` on the shards and return its fingerprint, or refuse it if it cannot fit."""
    header, size = instance.header, engine.shards.size
    even = Footprint.even(header, size)
    # Polishing needs one more set of vectors, and an adaptive method one for each run.
    extras = options.polishes + (options.method != "halpern") * (1 + options.polishes)
    limit = _memory_limit(engine, options).reserving(extras * run_bytes(even.rows + even.columns))
    require_fit(header, even, size, limit)
    _compile_for_direct_stages()
    arguments = ((header, share, limit) for share in instance.shares(size))
    return sum(engine.shards.scatter(Shard.load, arguments)) % 2**64


def _compile_for_direct_stages() -> None:
    """Compile the one kernel that runs outside the shards, where no clock would stop for it."""
    empty = np.zeros(0, np.int64)
    count_fill(empty, empty, empty, empty, 0, empty, empty, empty)


def _memory_limit(engine: Engine, options: Options) -> MemoryLimit:
    given = options.memory_limit and max(1, int(options.memory_limit * GIB))
    if options.device == "cpu":
        return MemoryLimit(int(given or engine.memory), engine.threads)
    least = min(filter(None, engine.shards.call(Shard.gpu_memory)))
    return MemoryLimit(engine.memory, engine.threads, int(given or least))
