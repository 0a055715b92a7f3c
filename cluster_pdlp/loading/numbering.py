"""How one shard numbers its rows or its columns."""

from collections.abc import Mapping
from typing import Protocol

from cluster_pdlp.model.arrays import Indices
from cluster_pdlp.model.instance import Kind


class Numbering(Protocol):
    """The map between the user's numbers and a shard's local ones, which come in three groups:

    0 … private       owned, and touched by no other shard
    private … owned   owned, and perhaps with ghosts on other shards
    owned …           ghosts, by the rank of their owner
    """

    kind: Kind
    private: int
    owned: int

    def owners(self, ids: Indices) -> Indices:
        """The rank that owns each of these lines. All shards call this together."""

    def locate(self, ranges: Mapping[Kind, tuple[int, int]]) -> int | None:
        """The shard that owns most lines in this axis's range, if one is known to."""

    def to_local(self, ids: Indices) -> Indices:
        """The local number of each of these owned lines."""

    def to_global(self, positions: Indices) -> Indices:
        """The user's number of each of these owned lines."""

    def owned_ids(self) -> Indices:
        """The user's numbers of all owned lines, in local order."""
