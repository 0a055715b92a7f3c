"""A halo whose exchanges are kernels, so that a burst can do them without returning to Python."""

import copy
from typing import NamedTuple

import numpy as np

from cluster_pdlp.exchange.halo import Halo, Positions, in_use
from cluster_pdlp.exchange.transport import Array
from cluster_pdlp.kernels.threads import mailboxes
from cluster_pdlp.kernels.threads.mailboxes import HEADER_BYTES, Links
from cluster_pdlp.model.arrays import Floats, Indices, Mask

_MODES: dict[np.ufunc, int] = {
    np.add: mailboxes.ADD,
    np.maximum: mailboxes.MAXIMUM,
    np.minimum: mailboxes.MINIMUM,
}


class _Channel(NamedTuple):
    """A link's memory, which has the owner's outbox and then the ghosts', and any socket."""

    memory: Array
    socket: int


class CompiledHalo(Halo):
    """The same halo as `plain`, with a mailbox for each link. All shards make theirs together."""

    def __init__(self, plain: Halo) -> None:
        transport, ghosts_at, shared_at = plain.transport, plain.ghosts_at, plain.shared_at
        super().__init__(transport, ghosts_at, shared_at)
        offered, accepted = transport.share_memory(
            {peer: _link_bytes(at) for peer, at in shared_at.items()}, list(ghosts_at)
        )

        def channel(peer: int, positions: Indices, memory: Array | None) -> _Channel:
            if memory is not None:
                return _Channel(memory, 0)
            private = np.zeros(_link_bytes(positions), np.uint8)
            return _Channel(private, transport.socket_address(peer))

        self._to_owners = {
            peer: channel(peer, at, accepted[peer]) for peer, at in ghosts_at.items()
        }
        self._to_ghosts = {peer: channel(peer, at, offered[peer]) for peer, at in shared_at.items()}
        self._describe_links()

    def restricted(self, kept: Mask, places: Indices) -> "CompiledHalo":
        """Return the halo of only the `kept` entries, for a vector that has them at `places`.

        It uses the same mailboxes, which have room for either precision.
        """
        halo = copy.copy(self)
        halo.ghosts_at, halo.shared_at = (
            in_use({peer: places[at[kept[at]]] for peer, at in side.items()})
            for side in (self.ghosts_at, self.shared_at)
        )
        halo._describe_links()
        return halo

    def reduce(self, vector: Floats, combine: np.ufunc = np.add) -> None:
        self._exchange(self.ghosts, self.shared, vector, _MODES[combine])

    def broadcast(self, vector: Floats) -> None:
        self._exchange(self.shared, self.ghosts, vector, mailboxes.ASSIGN)

    def _exchange(self, outgoing: Links, incoming: Links, vector: Floats, mode: int) -> None:
        if self:
            watch = self.transport.watch
            if mailboxes.post(outgoing, vector, watch):
                mailboxes.collect(incoming, vector, mode, watch)
            self.transport.require_no_failure()

    def _describe_links(self) -> None:
        self.ghosts = _for_kernels(self.ghosts_at, self._to_owners, owner=False)
        self.shared = _for_kernels(self.shared_at, self._to_ghosts, owner=True)


def _link_bytes(positions: Indices) -> int:
    return 2 * HEADER_BYTES * (2 + 8 * len(positions) // HEADER_BYTES)


def _for_kernels(side: Positions, channels: dict[int, _Channel], owner: bool) -> Links:
    table = np.zeros((4, len(side)), np.int64)
    for link, peer in enumerate(side):
        memory, socket = channels[peer]
        boxes = memory.ctypes.data, memory.ctypes.data + len(memory) // 2
        table[:, link] = peer, socket, *(boxes if owner else boxes[::-1])
    positions = [np.empty(0, np.int64), *side.values()]
    starts = np.cumsum([len(part) for part in positions])
    peers, sockets, outboxes, inboxes = table
    return Links(
        peers, sockets, outboxes, inboxes, starts, np.concatenate(positions).astype(np.uint32)
    )
