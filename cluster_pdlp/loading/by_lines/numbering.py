"""The local numbers of a shard's lines under a fine cut."""

from collections.abc import Mapping

import numpy as np

from cluster_pdlp.cutting.fine_cut import FineCut
from cluster_pdlp.exchange.transport import Array
from cluster_pdlp.model.arrays import Indices
from cluster_pdlp.model.instance import Kind


class ListedNumbering:
    """A `Numbering` that lists the owned `ids` in ascending order, and the `positions` of those."""

    def __init__(
        self, kind: Kind, cut: FineCut, ids: Indices, positions: Array, private: int
    ) -> None:
        self.kind, self.private, self.owned = kind, private, len(ids)
        self._cut, self._ids, self._positions = cut, ids, positions

    def owners(self, ids: Indices) -> Indices:
        return self._cut.owners(self.kind, ids)

    def locate(self, ranges: Mapping[Kind, tuple[int, int]]) -> int | None:
        return None

    def to_local(self, ids: Indices) -> Indices:
        return self._positions[np.searchsorted(self._ids, ids)].astype(np.int64)

    def to_global(self, positions: Indices) -> Indices:
        return self.owned_ids()[positions]

    def owned_ids(self) -> Indices:
        ids = np.empty_like(self._ids)
        ids[self._positions] = self._ids
        return ids
