"""A halo on a GPU, whose exchanges take one kernel and one group of messages for all peers."""

import copy
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from cluster_pdlp.exchange.gpu.connection import GpuConnector
from cluster_pdlp.exchange.gpu.transport import GpuTransport, Messages, nothing
from cluster_pdlp.exchange.halo import Halo
from cluster_pdlp.kernels.cuda.gpu import Gpu, blocks_for
from cluster_pdlp.kernels.products.sparse import LARGEST, SMALLEST, SUM
from cluster_pdlp.model.arrays import Floats, Indices, Mask, Numbers

_FOLDS: dict[np.ufunc, int] = {np.add: SUM, np.maximum: LARGEST, np.minimum: SMALLEST}


class Sharing(NamedTuple):
    """The owner's messages, and where each shared line has a value in them."""

    first_line: int
    starts: Numbers  # of each shared line's part of `places`
    places: Numbers  # in `buffer`, by line and then by the peer's rank
    buffer: Floats

    @property
    def blocks(self) -> int:
        """How many blocks of threads go through the shared lines."""
        return blocks_for(len(self.starts) - 1)


class GpuHalo(Halo):
    """The halo `on_host`, for vectors on a GPU. A graph can capture its exchanges.

    A vector has its `private` lines, its other `owned` ones, and then its ghosts in the order of
    their owners. So the ghosts are their own messages, and only the owner packs and unpacks.
    """

    def __init__(
        self, gpu: Gpu, connector: GpuConnector, on_host: Halo, private: int, owned: int
    ) -> None:
        super().__init__(on_host.transport, {}, {})
        self._gpu, self._connector = gpu, connector
        self.private, self.owned = private, owned
        self._from_owners = {peer: len(at) for peer, at in on_host.ghosts_at.items()}
        self._to_ghosts = {peer: len(at) for peer, at in on_host.shared_at.items()}
        positions = [np.empty(0, np.uint32), *on_host.shared_at.values()]
        self._share(gpu.upload(np.concatenate(positions).astype(np.uint32)), np.float64)

    @property
    def gpu_transport(self) -> GpuTransport:
        """The present connection, which the loading of another problem may have replaced."""
        assert self._connector.connection
        return self._connector.connection

    def restricted(self, kept: Mask, places: Indices, dtype: DTypeLike) -> "GpuHalo":
        """Return the halo of only the `kept` entries, for a vector that has them at `places`."""
        halo, still_shared = copy.copy(self), kept[self._positions]
        halo.private, halo.owned = (
            int(np.count_nonzero(kept[:end])) for end in (self.private, self.owned)
        )
        halo._from_owners = self._kept_lengths(self._from_owners, kept[self.owned :])
        halo._to_ghosts = self._kept_lengths(self._to_ghosts, still_shared)
        halo._share(places[self._positions[still_shared]], dtype)
        return halo

    def __bool__(self) -> bool:
        return bool(self._from_owners or self._to_ghosts)

    @property
    def traffic(self) -> int:
        return sum(self._from_owners.values()) + sum(self._to_ghosts.values())

    def reduce(self, vector: Floats, combine: np.ufunc = np.add) -> None:
        if self:
            self.send_to_owners(vector)
            sharing = self.sharing
            self._gpu.launch("unpack_shared", sharing.blocks, sharing, _FOLDS[combine], vector)

    def broadcast(self, vector: Floats) -> None:
        if self:
            self._gpu.launch("pack_shared", self.sharing.blocks, self.sharing, vector)
            self.send_to_ghosts(vector)

    def send_to_owners(self, vector: Floats, meanwhile: Callable[[], None] = nothing) -> None:
        """Send the ghosts' entries of `vector` into their owners' buffers."""
        self.gpu_transport.exchange(self._of_ghosts(vector), self._of_owner(), meanwhile)

    def send_to_ghosts(self, vector: Floats) -> None:
        """Send the owners' buffers into their ghosts' entries of `vector`."""
        self.gpu_transport.exchange(self._of_owner(), self._of_ghosts(vector))

    def _of_ghosts(self, vector: Floats) -> Messages:
        return Messages(vector[self.owned :], self._from_owners)

    def _of_owner(self) -> Messages:
        return Messages(self.sharing.buffer, self._to_ghosts)

    def _share(self, positions: Indices, dtype: DTypeLike) -> None:
        """Set `sharing`, given the line that each value of the owner's messages belongs to."""
        xp, self._positions = self._gpu.xp, positions
        places, lines = xp.argsort(positions), xp.arange(self.private, self.owned + 1)
        starts = xp.searchsorted(positions[places].astype(np.int64), lines)
        tables = starts.astype(np.uint32), places.astype(np.uint32)
        self.sharing = Sharing(self.private, *tables, xp.empty(len(positions), dtype))

    def _kept_lengths(self, lengths: Mapping[int, int], kept: Mask) -> dict[int, int]:
        """The lengths of the messages that remain with only their `kept` values."""
        ends = self._gpu.upload(np.cumsum([*lengths.values()], dtype=np.int64))
        counts = np.diff(self._gpu.to_host(np.cumsum(kept)[ends - 1]), prepend=0).tolist()
        return {peer: count for peer, count in zip(lengths, counts, strict=True) if count}
