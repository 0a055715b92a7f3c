"""The entries of one axis, rows or columns, that several shards touch."""

from collections.abc import Mapping

import numpy as np

from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.model.arrays import Indices, Vector


class Halo:
    """A shared entry has one owner, and a ghost on each other shard that has nonzeros in its line.

    Partial products go from the ghosts to the owner, which adds them in rank order. Values go from
    the owner to the ghosts. `ghosts` gives, for each owner, the part of a local vector that mirrors
    its entries; `shared` gives, for each peer, the owned positions that it mirrors.
    """

    def __init__(
        self, transport: Transport, ghosts: Mapping[int, slice], shared: Mapping[int, Indices]
    ) -> None:
        self._transport = transport
        self._ghosts = sorted(ghosts.items())
        self._shared = [(peer, at, np.empty(len(at))) for peer, at in sorted(shared.items())]

    def __bool__(self) -> bool:
        return bool(self._ghosts or self._shared)

    @property
    def traffic(self) -> int:
        """How many values this shard sends in one `reduce` and one `broadcast`."""
        ghosts = sum(part.stop - part.start for _, part in self._ghosts)
        return ghosts + sum(len(positions) for _, positions, _ in self._shared)

    def reduce(self, vector: Vector, combine: np.ufunc = np.add) -> None:
        """Combine every ghost's partial result into its owner's entry."""
        self.send_partials(vector)
        self.collect_partials(vector, combine)

    def broadcast(self, vector: Vector) -> None:
        """Copy every owner's value to its ghosts."""
        self.send_values(vector)
        self.collect_values(vector)

    # The halves of those two, for callers with other work to do while the messages travel.

    def send_partials(self, vector: Vector) -> None:
        for owner, part in self._ghosts:
            self._transport.send(owner, vector[part])

    def collect_partials(self, vector: Vector, combine: np.ufunc = np.add) -> None:
        for peer, positions, buffer in self._shared:
            self._transport.receive_into(peer, buffer)
            combine.at(vector, positions, buffer)

    def send_values(self, vector: Vector) -> None:
        for peer, positions, buffer in self._shared:
            # The default mode would gather into a temporary first.
            self._transport.send(peer, vector.take(positions, out=buffer, mode="clip"))

    def collect_values(self, vector: Vector) -> None:
        for owner, part in self._ghosts:
            self._transport.receive_into(owner, vector[part])
