"""The local numbers of a shard's lines under a cut into chunks."""

from collections.abc import Mapping

import numpy as np

from cluster_pdlp.loading.by_chunks.chunks import Chunks, majority
from cluster_pdlp.loading.by_chunks.plan import AxisPlan
from cluster_pdlp.model.arrays import Indices
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import Kind

_LOCAL_NUMBERS = 1 << 32


class ChunkNumbering:
    """A `Numbering` that runs through whole chunks.

    After the owned ones, up to `extent`, come the chunks of other owners that this shard has
    entries in. Once the block is loaded, only the lines of those that it uses remain, as ghosts.
    """

    def __init__(self, kind: Kind, chunks: Chunks, plan: AxisPlan, rank: int) -> None:
        self.kind = kind
        self.chunks = chunks
        self._owners = plan.owners
        mine = plan.owners == rank
        foreign = np.flatnonzero(~mine & (plan.entries > 0))
        private, shared = (np.flatnonzero(mine & (plan.shared == flag)) for flag in (0, 1))
        by_owner = foreign[np.argsort(plan.owners[foreign], kind="stable")]
        self.order = np.concatenate([private, shared, by_owner])  # the chunks, in local order
        self.edges = np.concatenate([[0], np.cumsum(chunks.lengths()[self.order])])
        self.bases = np.full(chunks.count, -1)  # by chunk: its first local number
        self.bases[self.order] = self.edges[:-1]
        self.private = int(self.edges[len(private)])
        self.owned = int(self.edges[len(private) + len(shared)])
        self.extent = int(self.edges[-1])
        if self.extent > _LOCAL_NUMBERS:
            raise InputError(
                f"shard {rank} would span {self.extent:,} {kind}s, and the limit is "
                f"{_LOCAL_NUMBERS:,}; use more shards"
            )

    def owners(self, ids: Indices) -> Indices:
        return self._owners[ids >> self.chunks.shift]

    def locate(self, ranges: Mapping[Kind, tuple[int, int]]) -> int | None:
        if self.kind not in ranges:
            return None
        return majority(self._owners[self.chunks.covering(*ranges[self.kind])])

    def to_local(self, ids: Indices) -> Indices:
        return self.bases[ids >> self.chunks.shift] + (ids & ((1 << self.chunks.shift) - 1))

    def to_global(self, positions: Indices) -> Indices:
        slots = np.searchsorted(self.edges, positions, "right") - 1
        return (self.order[slots] << self.chunks.shift) + (positions - self.edges[slots])

    def owned_ids(self) -> Indices:
        slots = np.searchsorted(self.edges, self.owned)
        shifts = (self.order[:slots] << self.chunks.shift) - self.edges[:slots]
        ids = np.arange(self.owned)
        for slot in np.flatnonzero(shifts):
            ids[self.edges[slot] : self.edges[slot + 1]] += shifts[slot]
        return ids
