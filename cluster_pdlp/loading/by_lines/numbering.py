"""The local numbers of a shard's lines under a fine cut."""

from collections.abc import Mapping

import numpy as np

from cluster_pdlp.cutting.fine_cut import FineCut
from cluster_pdlp.model.arrays import Indices
from cluster_pdlp.model.instance import Kind


class ListedNumbering:
    """A `Numbering` that lists the `private` and the `shared` lines, each in ascending order."""

    def __init__(self, kind: Kind, cut: FineCut, private: Indices, shared: Indices) -> None:
        self.kind = kind
        self._cut = cut
        self._ids = np.concatenate([private, shared])
        self.private, self.owned = len(private), len(self._ids)

    def owners(self, ids: Indices) -> Indices:
        return self._cut.owners(self.kind, ids)

    def locate(self, ranges: Mapping[Kind, tuple[int, int]]) -> int | None:
        return None

    def to_local(self, ids: Indices) -> Indices:
        private, shared = np.split(self._ids, [self.private])
        positions = np.searchsorted(private, ids)
        missed = self._ids.take(positions, mode="clip") != ids
        positions[missed] = self.private + np.searchsorted(shared, ids[missed])
        return positions

    def to_global(self, positions: Indices) -> Indices:
        return self._ids[positions]

    def owned_ids(self) -> Indices:
        return self._ids
