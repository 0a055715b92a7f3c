"""A problem on an engine's shards, which stays there for any number of runs and solves."""

import itertools
import math
from operator import attrgetter

import numpy as np

from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.formats.inputs import AnyInstance
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.kernels.factorization.elimination import count_fill
from cluster_pdlp.loaded.convexity import require_convex
from cluster_pdlp.loaded.cuts import Cuts
from cluster_pdlp.loaded.memory import memory_limit
from cluster_pdlp.loaded.whole import WholeProblem
from cluster_pdlp.loading.block import Block
from cluster_pdlp.loading.footprint import Footprint, require_fit
from cluster_pdlp.loading.units import Units
from cluster_pdlp.model.edits import Edits
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.group import Part

_KEYS = itertools.count()


class Loaded:
    """Loads `instance`, or refuses it if it does not fit or is not convex.

    The cut is the one that pays for a solve that has had so many `iterations`. A fine cut is
    stored in `cut_folder`, if one is given, and read from there.
    """

    def __init__(
        self,
        engine: Engine,
        instance: AnyInstance,
        options: Options,
        iterations: float = 0,
        cut_folder: StoragePath | None = None,
    ) -> None:
        self.engine, self.shards, self.instance = engine, engine.shards, instance
        self.key = next(_KEYS)
        self.blocks: Part[Block] = Part.of(self.shards, "blocks", self.key)
        self.header = instance.header  # with any edit of its offset
        self.cuts = Cuts(self.shards, self.key, self.header.stacked, cut_folder)
        self.whole = WholeProblem(instance, options)
        self._tuning = options.tuning
        self._limit = memory_limit(engine, self.header, options)
        self._edits = Edits()
        self.open_runs = 0
        _compile_for_direct_stages()
        self.input_fingerprint = self._load(iterations)
        self.fingerprint = self.input_fingerprint  # of the problem with its edits
        self.definiteness = require_convex(self.blocks, instance, options)

    def edit(self, edits: Edits) -> None:
        """Change the costs, bounds or offset of later runs. No run may be open."""
        assert not self.open_runs, "an open run would mix the old data with the new"
        self._edits, self.header = self._edits.then(edits), edits.on_header(self.header)
        self.whole.edit(edits)
        self.fingerprint = (self.fingerprint + self._send(edits)) % 2**64

    def load_again(self) -> None:
        """Read the input again, and look for a fine cut. No run may be on it."""
        if self._load(math.inf) != self.input_fingerprint:
            raise InputError(f"{self.header.source} changed while it was being solved")
        self._send(self._edits)

    def has_room_beside(self, other: Header) -> bool:
        """Whether the shards can hold a problem of the `other` size together with this one."""
        needed = self._limit.held(Footprint.even(other, self.shards.size))
        return needed <= min(self.blocks.call(attrgetter("spare_bytes")))

    def units(self) -> Units:
        return self.blocks.call(Block.units)[0]

    def close(self) -> None:
        """Free the problem's memory on the shards, once its runs have ended."""
        self.shards.call(Shard.unload, self.key)

    def _load(self, iterations: float) -> int:
        """Load the input as it is stored, and return its fingerprint."""
        shards, header, limit = self.shards, self.instance.header, self._limit
        require_fit(header, Footprint.even(header, shards.size), shards.size, limit)
        shares = self.instance.shares(shards.size)
        shards.scatter(Shard.begin_loading, ((self.key, header, s, self._tuning) for s in shares))
        fine = self.cuts.choose(limit, iterations, self._tuning.fine_cut_at)
        return sum(shards.call(Shard.finish_loading, self.key, limit, fine)) % 2**64

    def _send(self, edits: Edits) -> int:
        """Give each shard a part of the new values, and return the change in the fingerprint."""
        size = self.shards.size
        parts = ((self.key, edits.share(rank, size)) for rank in range(size))
        return sum(self.shards.scatter(Shard.edit, parts)) if edits.values else 0


def _compile_for_direct_stages() -> None:
    """Compile the one kernel that runs outside the shards, where no clock would stop for it."""
    empty = np.zeros(0, np.int64)
    count_fill(empty, empty, empty, empty, 0, empty, empty, empty)
