"""Ordered delivery of arrays between the shards of one job, as raw bytes."""

import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cluster_pdlp.kernels.threads.mailboxes import Watch
from cluster_pdlp.model.errors import EngineError

T = TypeVar("T")
Array = NDArray[Any]
Memories = Mapping[int, Array | None]  # by peer, with None for one that can share no memory

POLL_SECONDS = 0.1
# A peer may be busy for minutes while it sorts or transposes billions of entries.
DEADLINE_SECONDS = 900.0


class CancelledError(EngineError):
    """A wait was given up because the job is ending."""


class Transport(ABC):
    """One shard's connections. Every wait has a deadline and ends on `cancel`."""

    def __init__(self, rank: int, size: int, deadline: float = DEADLINE_SECONDS) -> None:
        self.rank = rank
        self.size = size
        self.host = socket.gethostname()  # or the address on which its peers reach it
        self.peers = [peer for peer in range(size) if peer != rank]
        self.watch = np.zeros(len(Watch), np.int64)  # which compiled exchanges share
        self.watch[Watch.PATIENCE] = 1e9 * deadline
        self.deadline = deadline
        self._broken: str | None = None  # what has become of a connection

    @property
    def waited(self) -> float:
        """The total seconds spent waiting for peers."""
        return int(self.watch[Watch.WAITED]) / 1e9

    @property
    def bytes_sent(self) -> int:
        return int(self.watch[Watch.BYTES_SENT])

    def cancel(self) -> None:
        """Make the wait in progress, and all later ones, raise `CancelledError`."""
        self.watch[Watch.CANCELLED] = True

    def require_unbroken(self) -> None:
        """Raise `EngineError` if a connection to a peer is known to have ended."""
        if self._broken:
            raise EngineError(self._broken)

    @abstractmethod
    def send(self, peer: int, array: Array) -> None:
        """Queue a copy of `array`. This waits for the peer to connect, but not to take it."""

    @abstractmethod
    def receive(self, peer: int, dtype: DTypeLike) -> Array:
        """Wait for the peer's next message, of any length, and return it as a vector of `dtype`."""

    def receive_into(self, peer: int, out: Array) -> None:
        """Fill `out` with the peer's next message."""
        message = self.receive(peer, np.uint8)
        if len(message) != out.nbytes:
            raise EngineError(f"shard {peer} sent {len(message)} bytes where {out.nbytes} were due")
        out[:] = message.view(out.dtype)

    @abstractmethod
    def share_memory(
        self, offers: Mapping[int, int], offering_peers: Sequence[int]
    ) -> tuple[Memories, Memories]:
        """Offer peers zeroed memory of so many bytes, and take up that of the `offering_peers`.

        Returns the offered and the accepted memory.
        """

    def socket_address(self, peer: int) -> int:
        """The address of the ZeroMQ socket to a peer that can share no memory."""
        raise NotImplementedError

    def expect(self, peers: Iterable[int]) -> None:
        """Prepare for messages to and from these peers, whose sends may block until then."""

    @abstractmethod
    def close(self) -> None: ...

    # All shards must call the following together.

    def all_to_all(
        self, outgoing: Sequence[Array], senders: list[int] | None = None
    ) -> list[Array]:
        """Send outgoing[r] to each rank r. Returns what each sent here, in rank order.

        It saves a vote if all shards know their `senders`, the peers that have any data for them.
        """
        to_self, filled = outgoing[self.rank], [len(array) > 0 for array in outgoing]
        senders = self.senders(filled) if senders is None else senders
        receivers = [peer for peer in self.peers if filled[peer]]
        self.expect(senders + receivers)
        for peer in receivers:
            self.send(peer, np.ascontiguousarray(outgoing[peer]))
        arrived = {rank: self.receive(rank, to_self.dtype) for rank in senders}
        arrived[self.rank] = to_self
        return [arrived.get(rank, to_self[:0]) for rank in range(self.size)]

    def senders(self, filled: Sequence[bool]) -> list[int]:
        """The peers that have data for this shard, when each says for which ranks it has any."""
        byte, bit = divmod(self.rank, 8)
        flags = self.gathered(np.packbits(filled, bitorder="little"))[:, byte] >> bit & 1
        return [peer for peer in self.peers if flags[peer]]

    def gathered(self, vector: Array) -> Array:
        """Every shard's vector, as a row for each rank. All must be equally long.

        This is Bruck's algorithm, in which a shard sends to only log₂ of the others.
        """
        rows = vector[None]
        while (held := len(rows)) < self.size:
            below, above = (self.rank - held) % self.size, (self.rank + held) % self.size
            self.expect([below, above])
            self.send(below, rows[: self.size - held])
            arrived = self.receive(above, vector.dtype)
            rows = np.concatenate([rows, arrived.reshape(-1, len(vector))])
        return rows[np.arange(self.size) - self.rank]

    def anyone(self, flag: bool) -> bool:
        """Return whether `flag` is set on any shard."""
        return bool(self.gathered(np.array([flag])).any()) if self.peers else flag

    def totals(self, *terms: float) -> list[float]:
        """Sum each term over all shards, which get the same bits."""
        if not self.peers:
            return list(terms)
        return sum(self.gathered(np.array(terms, float)), np.zeros(len(terms))).tolist()

    def tree(self) -> tuple[int, list[int]]:
        """Expect this shard's parent and children in a binary tree, and return them.

        The children are 1, 2, 4, … ranks above it. Rank 0 is the root, and its own parent.
        """
        rank, parent = self.rank, self.rank & self.rank - 1
        distances = (1 << bit for bit in range((rank - parent or 2 * self.size).bit_length() - 1))
        children = [rank + distance for distance in distances if rank + distance < self.size]
        self.expect([*children, parent] if rank else children)
        return parent, children

    def summed(self, counts: Array) -> Array:
        """Add up all shards' vectors of integers, up the `tree` and down again."""
        parent, children = self.tree()
        total = sum((self.receive(child, counts.dtype) for child in children), counts.copy())
        if self.rank:
            self.send(parent, total)
            total = self.receive(parent, counts.dtype).copy()
        for child in children:
            self.send(child, total)
        return total

    def require_no_failure(self) -> None:
        """Raise the error of a compiled exchange that has failed, if one has."""
        if failed := int(self.watch[Watch.FAILED_PEER]):
            self._require_not_cancelled()
            raise EngineError(
                f"shard {self.rank} could not reach shard {failed - 1} for {self.deadline:g} s, "
                "or got a message of the wrong length"
            )

    def _require_not_cancelled(self) -> None:
        if self.watch[Watch.CANCELLED]:
            self.require_unbroken()
            raise CancelledError(f"shard {self.rank} was cancelled")

    def _with_peer(self, peer: int, attempt: Callable[[], T], not_yet: type[Exception]) -> T:
        return self.patiently(f"shard {peer}", attempt, not_yet)

    def patiently(
        self,
        whom: str,
        attempt: Callable[[], T],
        not_yet: type[Exception],
        deadline: float | None = None,
    ) -> T:
        """Repeat `attempt` until it returns, the deadline passes or the transport is cancelled.

        `attempt` raises `not_yet` after waiting POLL_SECONDS in vain. `whom` names the other side
        in the error message. A `deadline` in seconds replaces the transport's.
        """
        started, deadline = time.monotonic(), deadline or self.deadline
        while True:
            self._require_not_cancelled()
            try:
                result = attempt()
                self.watch[Watch.WAITED] += int(1e9 * (time.monotonic() - started))
                return result
            except not_yet:
                if time.monotonic() - started > deadline:
                    raise EngineError(
                        f"shard {self.rank} could not reach {whom} for {deadline:g} s"
                    ) from None
