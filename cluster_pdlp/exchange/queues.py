"""The transport between shards that are threads of one process."""

from collections.abc import Mapping, Sequence
from queue import Empty, SimpleQueue

import numpy as np
from numpy.typing import DTypeLike

from cluster_pdlp.exchange.transport import POLL_SECONDS, Array, Memories, Transport
from cluster_pdlp.kernels.threads.mailboxes import Watch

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
        self.watch[Watch.BYTES_SENT] += array.nbytes
        self._mailboxes[peer][self.rank].put(array.flatten())

    def receive(self, peer: int, dtype: DTypeLike) -> Array:
        mailbox = self._mailboxes[self.rank][peer]
        return self._with_peer(peer, lambda: mailbox.get(timeout=POLL_SECONDS), Empty).view(dtype)

    def share_memory(
        self, offers: Mapping[int, int], offering_peers: Sequence[int]
    ) -> tuple[Memories, Memories]:
        offered = {peer: np.zeros(size, np.uint8) for peer, size in offers.items()}
        for peer, memory in offered.items():
            self._mailboxes[peer][self.rank].put(memory)
        return offered, {peer: self.receive(peer, np.uint8) for peer in offering_peers}

    def close(self) -> None:
        self.cancel()
