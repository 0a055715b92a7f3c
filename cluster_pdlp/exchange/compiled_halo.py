"""A halo whose exchanges are kernels, so that a burst can do them without returning to Python."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from cluster_pdlp.exchange.halo import Halo, Link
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
        transport, (ghosts, shared) = plain.transport, plain.links
        positions = [{peer: at for peer, at, _ in side} for side in plain.links]
        super().__init__(transport, positions[0], positions[1])
        offered, accepted = transport.share_memory(
            {peer: _link_bytes(at) for peer, at, _ in shared}, [link.peer for link in ghosts]
        )

        def channels(links: list[Link], memories: dict[int, Array]) -> dict[int, _Channel]:
            return {
                peer: _Channel(memories[peer], 0)
                if peer in memories
                else _Channel(np.zeros(_link_bytes(at), np.uint8), transport.socket_address(peer))
                for peer, at, _ in links
            }

        self._channels = channels(ghosts, accepted), channels(shared, offered)
        self._describe_links()

    def restricted(self, kept: Mask, places: Indices, dtype: DTypeLike) -> "CompiledHalo":
        halo = super().restricted(kept, places, dtype)
        assert isinstance(halo, CompiledHalo)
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
        self.ghosts, self.shared = map(_for_kernels, self.links, self._channels, (False, True))

    def _new_buffer(self, length: int, dtype: DTypeLike) -> Floats:
        return np.empty(0, dtype)  # the mailboxes take its place


def _link_bytes(positions: Indices) -> int:
    return 2 * HEADER_BYTES * (2 + 8 * len(positions) // HEADER_BYTES)


def _for_kernels(links: list[Link], channels: dict[int, _Channel], owner: bool) -> Links:
    table = np.zeros((4, len(links)), np.int64)
    for at, link in enumerate(links):
        memory, socket = channels[link.peer]
        boxes = memory.ctypes.data, memory.ctypes.data + len(memory) // 2
        table[:, at] = link.peer, socket, *(boxes if owner else boxes[::-1])
    positions = [np.empty(0, np.int64), *(link.positions for link in links)]
    starts = np.cumsum([len(part) for part in positions])
    peers, sockets, outboxes, inboxes = table
    return Links(
        peers, sockets, outboxes, inboxes, starts, np.concatenate(positions).astype(np.uint32)
    )
