"""What a GPU's connections can do, and the ones that need no NCCL."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.model.arrays import Floats


class Messages(NamedTuple):
    """One message for each of some peers, laid end to end in a vector."""

    vector: Any
    lengths: Mapping[int, int]  # by the peer's rank, in that order

    def parts(self) -> Iterator[tuple[int, Any]]:
        """Each peer, and its part of the vector."""
        start = 0
        for peer, length in self.lengths.items():
            yield peer, self.vector[start : start + length]
            start += length


def nothing() -> None:
    """The work to do during an exchange, if there is none."""


class GpuTransport(ABC):
    """One shard's connections for vectors that are on its GPU."""

    name: str
    graphs = False  # whether steps, with their exchanges, may run as CUDA graphs

    @abstractmethod
    def exchange(
        self, outgoing: Messages, incoming: Messages, meanwhile: Callable[[], None] = nothing
    ) -> None:
        """Send the `outgoing` messages, call `meanwhile`, and fill the `incoming` ones."""

    def wait(self) -> None:
        """Wait until the exchanges in a launched CUDA graph have ended."""


class HostStagedTransport(GpuTransport):
    """Sends GPU vectors through pinned host memory, over the transport that CPU shards use.

    The GPU never waits for a peer, so nothing on it can deadlock.
    """

    name = "host memory"

    def __init__(self, gpu: Gpu, transport: Transport) -> None:
        self._gpu, self._transport = gpu, transport
        self._pinned = np.empty(0, np.uint8)

    def exchange(
        self, outgoing: Messages, incoming: Messages, meanwhile: Callable[[], None] = nothing
    ) -> None:
        if outgoing.lengths:
            staged = outgoing.vector.get(out=self._staging(outgoing.vector))
            for peer, part in outgoing._replace(vector=staged).parts():
                self._transport.send(peer, part)
        meanwhile()
        if incoming.lengths:
            staged = self._staging(incoming.vector)
            for peer, part in incoming._replace(vector=staged).parts():
                self._transport.receive_into(peer, part)
            incoming.vector.set(staged)
            self._gpu.stream.synchronize()  # a copy from pinned memory returns before it is done

    def _staging(self, like: Floats) -> Floats:
        """A vector like this one in the pinned buffer, which grows as needed."""
        if (size := like.nbytes) > len(self._pinned):
            self._pinned = np.frombuffer(
                self._gpu.xp.cuda.alloc_pinned_memory(size), np.uint8, size
            )
        return self._pinned[:size].view(like.dtype)
