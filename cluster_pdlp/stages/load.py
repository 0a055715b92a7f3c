"""Giving an engine's shards a problem, under the cut that pays and within their memory."""

import math
from typing import NamedTuple

import numpy as np

from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.kernels.elimination import count_fill
from cluster_pdlp.loading.choice import fine_cut_due, footprints, prefers_fine_cut
from cluster_pdlp.loading.footprint import GIB, Footprint, MemoryLimit, require_fit, run_bytes
from cluster_pdlp.model.instance import Header, Instance
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.cuts import compute_cut
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.stages.stored_cut import CutSummary, recall_cut, store_cut


class Loaded(NamedTuple):
    """What is known of the problem that the shards have just loaded."""

    fingerprint: int
    cut_due: float  # the iteration from which it should be loaded again, under a fine cut


class FineCuts:
    """The fine cuts on an engine's shards. That of the problem `kept` is also kept in `folder`."""

    def __init__(self, kept: Header | None = None, folder: StoragePath | None = None) -> None:
        self._kept, self._folder = kept, folder
        self._summaries: dict[Header, CutSummary] = {}
        self._unsaved: Header | None = None

    def of(self, shards: ShardGroup, header: Header) -> CutSummary:
        """Make sure that the shards have the cut of the problem that they are loading."""
        summary, folder = self._summaries.get(header), header == self._kept and self._folder
        if not summary and folder:
            summary = recall_cut(folder, shards, header)
        if not summary:
            ((width, loads),) = filter(None, shards.call(compute_cut))
            held = [list(vars(footprint).values()) for footprint in footprints(loads)]
            summary = CutSummary(width, loads.step_cost, held)
            self._unsaved = header if folder else self._unsaved
        self._summaries[header] = summary
        return summary

    def save(self, shards: ShardGroup) -> bool:
        """Store a newly computed cut in the folder, and return False if that failed."""
        header, self._unsaved = self._unsaved, None
        if not (header and self._folder):
            return True
        return store_cut(self._folder, shards, header, self._summaries[header])


def load(
    engine: Engine,
    instance: Instance,
    options: Options,
    iterations: float = 0,
    cuts: FineCuts | None = None,
) -> Loaded:
    """Load `instance` under the cut for a solve of this many `iterations`, or refuse it."""
    header, shards = instance.header, engine.shards
    even = Footprint.even(header, shards.size)
    # Polishing needs one more set of vectors, and an adaptive method one for each run.
    extras = options.polishes + (options.method != "halpern") * (1 + options.polishes)
    limit = _memory_limit(engine, options).reserving(extras * run_bytes(even.rows + even.columns))
    require_fit(header, even, shards.size, limit)
    _compile_for_direct_stages()
    arguments = ((header, share) for share in instance.shares(shards.size))
    (chunked,) = filter(None, shards.scatter(Shard.begin_loading, arguments))
    due, fine = fine_cut_due(header, chunked, limit), False
    if due <= iterations and due < math.inf:
        cut, due = (cuts or FineCuts()).of(shards, header), math.inf
        held = [Footprint(*counts) for counts in cut.footprints]
        fine = prefers_fine_cut(chunked, cut.step_cost, held, limit)
    return Loaded(sum(shards.call(Shard.finish_loading, limit, fine)) % 2**64, due)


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
