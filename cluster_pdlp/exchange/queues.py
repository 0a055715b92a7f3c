"""The transport between shards that are threads of one process."""

from queue import Empty, SimpleQueue

from numpy.typing import DTypeLike

from cluster_pdlp.exchange.transport import POLL_SECONDS, Array, Transport

Mailboxes = list[list[SimpleQueue[Array]]]  # by receiver, then by sender


class QueueTransport(Transport):
    """A transport with an in-memory queue for each sender and receiver."""

    def __init__(self, rank: int, mailboxes: Mailboxes) -> None:
        super().__init__(rank, len(mailboxes))
        self._mailboxes = mailboxes

    @classmethod
    def connected(cls, size: int) -> list["QueueTransport"]:
        """Make the transports of `size` shards, by rank, all connected to each other."""
        mailboxes: Mailboxes = [[SimpleQueue() for _ in range(size)] for _ in range(size)]
        return [cls(rank, mailboxes) for rank in range(size)]

    def send(self, peer: int, array: Array) -> None:
        self._mailboxes[peer][self.rank].put(array.flatten())

    def receive(self, peer: int, dtype: DTypeLike) -> Array:
        mailbox = self._mailboxes[self.rank][peer]
        return self._with_peer(peer, lambda: mailbox.get(timeout=POLL_SECONDS), Empty).view(dtype)

    def receive_into(self, peer: int, out: Array) -> None:
        out[:] = self.receive(peer, out.dtype)

    def close(self) -> None:
        self.cancelled.set()
