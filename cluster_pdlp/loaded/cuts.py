"""Choosing the cut under which the shards load a problem."""

import math

from cluster_pdlp.cutting.cost import Loads
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.loaded.stored_cut import CutSummary, recall_cut, store_cut
from cluster_pdlp.loading.choice import can_cut_finely, fine_cut_due, prefers_fine_cut
from cluster_pdlp.loading.footprint import MemoryLimit
from cluster_pdlp.loading.loader import Loader
from cluster_pdlp.model.instance import Header
from cluster_pdlp.shard.cuts import compute_cut
from cluster_pdlp.solver.group import Part, ShardGroup


class Cuts:
    """Remembers the cuts of the problem with the key `problem`, and a fine one in `folder` too."""

    def __init__(
        self, shards: ShardGroup, problem: int, header: Header, folder: StoragePath | None
    ) -> None:
        self.due = math.inf  # the iteration from which to load again, and look for a fine cut
        self.untried = False  # whether one is possible, and has not been looked for
        self._shards, self._key, self._header, self._folder = shards, problem, header, folder
        self._chunked: Loads | None = None
        self._unsaved: CutSummary | None = None

    def choose(self, limit: MemoryLimit, iterations: float, forced_at: float | None) -> bool:
        """While the problem is being loaded, return whether to load it under a fine cut.

        That cut is found once the problem has had enough `iterations`, or as many as `forced_at`.
        """
        if not self._chunked:
            loaders = Part.of(self._shards, "loaders", self._key)
            (self._chunked,) = filter(None, loaders.call(Loader.cut_into_chunks))
        chunked = self._chunked
        self.due = fine_cut_due(self._header, chunked, limit) if forced_at is None else forced_at
        possible = can_cut_finely(self._header, len(chunked.work), limit)
        self.untried = possible if forced_at is None else forced_at < math.inf
        if self.due > iterations or not self.untried:
            return False
        self.due, self.untried = math.inf, False
        fine = self._found()
        return forced_at is not None or prefers_fine_cut(chunked, fine.step_cost, fine.held, limit)

    def save(self) -> bool:
        """Store a new fine cut in the folder, and return False if that failed."""
        if self._unsaved and self._folder:
            if not store_cut(self._folder, self._shards, self._key, self._header, self._unsaved):
                return False
            self._unsaved = None
        return True

    def _found(self) -> CutSummary:
        """Read the fine cut from the folder, or else compute it."""
        if self._folder and (
            cut := recall_cut(self._folder, self._shards, self._key, self._header)
        ):
            return cut
        (found,) = filter(None, self._shards.call(compute_cut, self._key))
        self._unsaved = CutSummary.of(*found)
        return self._unsaved
