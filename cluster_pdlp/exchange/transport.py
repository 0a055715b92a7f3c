"""Ordered delivery of arrays between the shards of one job, as raw bytes."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cluster_pdlp.model.errors import EngineError

T = TypeVar("T")
Array = NDArray[Any]

POLL_SECONDS = 0.1
# A peer may be busy for minutes while it sorts or transposes billions of entries.
DEADLINE_SECONDS = 900.0


class CancelledError(EngineError):
    """A wait was given up because the job is ending."""


class Transport(ABC):
    """One shard's connections. Every wait has a deadline and ends when `cancelled` is set."""

    def __init__(self, rank: int, size: int, deadline: float = DEADLINE_SECONDS) -> None:
        self.rank = rank
        self.size = size
        self.peers = [peer for peer in range(size) if peer != rank]
        self.cancelled = threading.Event()
        self.waited = 0.0  # the total seconds spent waiting for peers
        self._deadline = deadline

    @abstractmethod
    def send(self, peer: int, array: Array) -> None:
        """Queue a copy of `array`, without waiting for the peer to take it."""

    @abstractmethod
    def receive(self, peer: int, dtype: DTypeLike) -> Array:
        """Wait for the peer's next message, of any length, and return it as a vector of `dtype`."""

    @abstractmethod
    def receive_into(self, peer: int, out: Array) -> None:
        """Fill `out` with the peer's next message."""

    @abstractmethod
    def close(self) -> None: ...

    def all_to_all(self, outgoing: Sequence[Array]) -> list[Array]:
        """Send outgoing[r] to each rank r. Returns what each sent here, in rank order."""
        for peer in self.peers:
            self.send(peer, np.ascontiguousarray(outgoing[peer]))
        to_self = outgoing[self.rank]
        return [
            to_self if rank == self.rank else self.receive(rank, to_self.dtype)
            for rank in range(self.size)
        ]

    def anyone(self, flag: bool) -> bool:
        """Return whether `flag` is set on any shard. All shards must call this together."""
        return any(vote[0] for vote in self.all_to_all([np.array([flag])] * self.size))

    def totals(self, *terms: float) -> list[float]:
        """Sum each term over all shards, which must call this together and get the same bits."""
        if not self.peers:
            return list(terms)
        return self.summed(np.array(terms, float)).tolist()

    def summed(self, vector: Array) -> Array:
        """Add up all shards' vectors in rank order. All shards must call this together."""
        return sum(self.all_to_all([vector] * self.size), np.zeros_like(vector))

    def _with_peer(self, peer: int, attempt: Callable[[], T], not_yet: type[Exception]) -> T:
        return self.patiently(f"shard {peer}", attempt, not_yet)

    def patiently(self, whom: str, attempt: Callable[[], T], not_yet: type[Exception]) -> T:
        """Repeat `attempt` until it returns, the deadline passes or the transport is cancelled.

        `attempt` raises `not_yet` after waiting POLL_SECONDS in vain. `whom` names the other side
        in the error message.
        """
        started = time.monotonic()
        while not self.cancelled.is_set():
            try:
                result = attempt()
                self.waited += time.monotonic() - started
                return result
            except not_yet:
                if time.monotonic() - started > self._deadline:
                    raise EngineError(
                        f"shard {self.rank} could not reach {whom} for {self._deadline:g} s"
                    ) from None
        raise CancelledError(f"shard {self.rank} was cancelled")
