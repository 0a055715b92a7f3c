"""Choosing the cut under which an engine's shards load a problem."""

import math
from typing import NamedTuple

from cluster_pdlp.cutting.cost import Loads
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.loaded.stored_cut import CutSummary, place_of, recall_cut, store_cut
from cluster_pdlp.loading.choice import fine_cut_due, fits, prefers_fine_cut
from cluster_pdlp.loading.footprint import MemoryLimit
from cluster_pdlp.loading.loader import Loader
from cluster_pdlp.model.instance import Header
from cluster_pdlp.shard.cuts import compute_cut, rebalance_cut
from cluster_pdlp.solver.group import ShardGroup


class Choice(NamedTuple):
    """Whether to load under the shards' fine cut, or else from which iteration to look for one."""

    fine: bool
    due: float = math.inf


class Cuts:
    """Remembers the cuts of each problem that has been on the shards.

    Only the user's problem, the `original`, is rebalanced and has its fine cuts stored in `folder`.
    A resumed job says at which iteration its checkpoint's cut was `rebalanced_at`, if at any.
    """

    def __init__(
        self, original: Header, folder: StoragePath | None = None, rebalanced_at: int = 0
    ) -> None:
        self.rebalanced_at = rebalanced_at
        self._original, self._folder = original.stacked, folder
        self._chunked: dict[Header, Loads] = {}
        self._fine: dict[Header, CutSummary] = {}
        self._unsaved = False

    def choose(
        self, shards: ShardGroup, header: Header, limit: MemoryLimit, iterations: float
    ) -> Choice:
        """Choose for the problem that is being loaded, once it has had so many `iterations`."""
        if header == self._original and self.rebalanced_at:
            if (cut := self._known(shards, header)) and fits(cut.held, limit):
                return Choice(fine=True)
            self.rebalanced_at = 0
            self._fine.pop(header, None)
        if header not in self._chunked:
            (self._chunked[header],) = filter(None, shards.loader.call(Loader.cut_into_chunks))
        chunked = self._chunked[header]
        due = fine_cut_due(header, chunked, limit)
        if due > iterations or due == math.inf:
            return Choice(False, due)
        cut = self._known(shards, header) or self._computed(shards, header)
        return Choice(prefers_fine_cut(chunked, cut.step_cost, cut.held, limit))

    def rebalance(
        self, shards: ShardGroup, limit: MemoryLimit, cost_to_beat: int, iteration: int
    ) -> None:
        """Cut the original for the working set that was set aside, and keep that if better."""
        if found := shards.call(rebalance_cut, cost_to_beat, limit)[0]:
            self._fine[self._original] = CutSummary.of(*found)
            self.rebalanced_at, self._unsaved = iteration, True

    def save(self, shards: ShardGroup) -> bool:
        """Store a new cut of the original in the folder, and return False if that failed."""
        if self._unsaved and (place := self._place()):
            self._unsaved = not store_cut(place, shards, self._original, self._fine[self._original])
            return not self._unsaved
        return True

    def _known(self, shards: ShardGroup, header: Header) -> CutSummary | None:
        """The problem's fine cut, if the shards have it or can read it."""
        place = self._place() if header == self._original and header not in self._fine else None
        if place and (recalled := recall_cut(place, shards, header)):
            self._fine[header] = recalled
        return self._fine.get(header)

    def _computed(self, shards: ShardGroup, header: Header) -> CutSummary:
        (found,) = filter(None, shards.call(compute_cut))
        self._fine[header] = CutSummary.of(*found)
        self._unsaved |= header == self._original
        return self._fine[header]

    def _place(self) -> StoragePath | None:
        return self._folder and place_of(self._folder, self.rebalanced_at)
