"""The entries of one axis, rows or columns, that several shards touch."""

import copy
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.model.arrays import Floats, Indices, Mask


class Link(NamedTuple):
    """The entries that this shard exchanges with one peer, and the buffer for their messages."""

    peer: int
    positions: Indices
    buffer: Floats


class Halo:
    """Exchanges the entries of a vector over the rows or the columns that several shards share.

    A shared entry has one owner, and a ghost on each other shard that has nonzeros in its line.
    Partial products go from the ghosts to the owner, which adds them in rank order. Values go from
    the owner to the ghosts. `ghosts` gives, for each owner, the local positions that mirror its
    entries; `shared` gives, for each peer, the owned positions that it mirrors.
    """

    def __init__(
        self,
        transport: Transport,
        ghosts: Mapping[int, Indices],
        shared: Mapping[int, Indices],
        dtype: DTypeLike = np.float64,
    ) -> None:
        self.transport = transport
        self._ghosts, self._shared = self._linked(ghosts, dtype), self._linked(shared, dtype)
        transport.expect(sorted(self.peers))

    @property
    def links(self) -> tuple[list[Link], list[Link]]:
        """The links to the owners of this shard's ghosts, and to its entries' ghosts elsewhere."""
        return self._ghosts, self._shared

    @property
    def peers(self) -> set[int]:
        return {link.peer for link in self._ghosts + self._shared}

    def restricted(self, kept: Mask, places: Indices, dtype: DTypeLike) -> "Halo":
        """Return the halo of only the `kept` entries, for a vector that has them at `places`."""
        halo = copy.copy(self)
        halo._ghosts, halo._shared = (
            self._linked(
                {peer: places[at[kept[at]]].astype(np.int64) for peer, at, _ in links}, dtype
            )
            for links in self.links
        )
        return halo

    def __bool__(self) -> bool:
        return bool(self._ghosts or self._shared)

    @property
    def traffic(self) -> int:
        """How many values this shard sends in one `reduce` and one `broadcast`."""
        return sum(len(link.positions) for link in self._ghosts + self._shared)

    def reduce(self, vector: Floats, combine: np.ufunc = np.add) -> None:
        """Combine every ghost's partial result into its owner's entry."""
        self._send(self._ghosts, vector)
        for peer, positions, buffer in self._shared:
            self.transport.receive_into(peer, buffer)
            combine.at(vector, positions, buffer)

    def broadcast(self, vector: Floats) -> None:
        """Copy every owner's value to its ghosts."""
        self._send(self._shared, vector)
        for owner, positions, buffer in self._ghosts:
            self.transport.receive_into(owner, buffer)
            vector[positions] = buffer

    def _send(self, links: list[Link], vector: Floats) -> None:
        for peer, positions, buffer in links:
            # The default mode would gather into a temporary first.
            self.transport.send(peer, vector.take(positions, out=buffer, mode="clip"))

    def _linked(self, positions: Mapping[int, Indices], dtype: DTypeLike) -> list[Link]:
        used = sorted((peer, at) for peer, at in positions.items() if len(at))
        return [Link(peer, at, self._new_buffer(len(at), dtype)) for peer, at in used]

    def _new_buffer(self, length: int, dtype: DTypeLike) -> Floats:
        return np.empty(length, dtype)
