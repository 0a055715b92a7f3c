"""The entries of one axis, rows or columns, that several shards touch."""

from collections.abc import Iterator, Mapping

import numpy as np

from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.model.arrays import Floats, Indices

Positions = Mapping[int, Indices]  # of the entries that this shard exchanges with each peer


class Halo:
    """Exchanges the entries of a vector over the rows or the columns that several shards share.

    A shared entry has one owner, and a ghost on each other shard that has nonzeros in its line.
    Partial products go from the ghosts to the owner, which adds them in rank order. Values go from
    the owner to the ghosts. `ghosts_at` gives, for each owner, the local positions that mirror its
    entries; `shared_at` gives, for each peer, the owned positions that it mirrors.
    """

    def __init__(self, transport: Transport, ghosts_at: Positions, shared_at: Positions) -> None:
        self.transport = transport
        self.ghosts_at, self.shared_at = in_use(ghosts_at), in_use(shared_at)
        transport.expect(sorted(self.peers))

    @property
    def peers(self) -> set[int]:
        return {*self.ghosts_at, *self.shared_at}

    def __bool__(self) -> bool:
        return bool(self.ghosts_at or self.shared_at)

    @property
    def traffic(self) -> int:
        """How many values this shard sends in one `reduce` and one `broadcast`."""
        return sum(map(len, [*self.ghosts_at.values(), *self.shared_at.values()]))

    def reduce(self, vector: Floats, combine: np.ufunc = np.add) -> None:
        """Combine every ghost's partial result into its owner's entry."""
        for positions, values in self._exchanged(self.ghosts_at, self.shared_at, vector):
            combine.at(vector, positions, values)

    def broadcast(self, vector: Floats) -> None:
        """Copy every owner's value to its ghosts."""
        for positions, values in self._exchanged(self.shared_at, self.ghosts_at, vector):
            vector[positions] = values

    def _exchanged(
        self, outgoing: Positions, incoming: Positions, vector: Floats
    ) -> Iterator[tuple[Indices, Floats]]:
        """Send the `outgoing` entries, and yield the positions and values of the `incoming`."""
        for peer, positions in outgoing.items():
            self.transport.send(peer, vector.take(positions))
        for peer, positions in incoming.items():
            values = np.empty(len(positions), vector.dtype)
            self.transport.receive_into(peer, values)
            yield positions, values


def in_use(positions: Positions) -> Positions:
    """Keep only the peers that have any positions, in rank order."""
    return {peer: at for peer, at in sorted(positions.items()) if len(at)}
