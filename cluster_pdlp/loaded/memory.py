"""The memory that each of an engine's shards may use for a problem."""

from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.loading.footprint import GIB, Footprint, MemoryLimit, quadratic_bytes, run_bytes
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.shard import Shard


def memory_limit(engine: Engine, header: Header, options: Options) -> MemoryLimit:
    """Prepare any GPUs, and return a shard's memory for a block and the vectors of one run."""
    shards = engine.shards.size
    runs = 1 + (options.polishes and not header.is_quadratic)
    further_sets = runs - 1 + runs * options.traits.extra_vectors
    even = Footprint.even(header, shards)
    further_bytes = further_sets * run_bytes(even.rows + even.columns)
    return _of_devices(engine, options).reserving(further_bytes + quadratic_bytes(header, shards))


def _of_devices(engine: Engine, options: Options) -> MemoryLimit:
    given = options.memory_limit and max(1, int(options.memory_limit * GIB))
    if options.device == "cpu":
        return MemoryLimit(int(given or engine.memory), engine.threads)
    sharers = min(options.shards_per_gpu, engine.shards.size)
    nccl = options.nccl and sharers == 1  # NCCL refuses two ranks on one GPU
    least = min(engine.shards.call(Shard.prepare_gpu, nccl, options.cuda_graphs))
    return MemoryLimit(engine.memory, engine.threads, int(given or least // sharers))
