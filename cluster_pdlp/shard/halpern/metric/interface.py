"""The unknowns that shards share, which are eliminated along a binary tree of the ranks.

Each shard's factor leaves a dense Schur complement on its shared unknowns. At level 1 the odd ranks
send theirs to the even ones, at level 2 every other of those sends on, and so forth. A receiver
adds up the two and eliminates the unknowns that no further shard has. So the multifrontal method
goes on across the shards, and solves the very system that one shard would.
"""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.kernels.factorization import dense
from cluster_pdlp.kernels.factorization.fronts import elimination_multiplications
from cluster_pdlp.loading.operator import Operator
from cluster_pdlp.model.arrays import Indices, Vector
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.work import factor_work

# A key has the level at which its unknown is eliminated, its owner, and its number there.
_LEVEL_SHIFT, _OWNER_SHIFT = 52, 34


def shared_keys(operator: Operator) -> dict[Kind, Indices]:
    """A key for each local row and column, which is zero for a private one.

    A line has the same key on every shard. All shards call this together.
    """
    keys, rank, first = {}, operator.transport.rank, 0
    for axis in (operator.rows, operator.columns):
        ids = np.arange(axis.size) + float((rank << _OWNER_SHIFT) + first)
        ranks = np.full((2, axis.size), float(rank))
        least, most, ids = vectors = [*map(axis.device.upload, (*ranks, ids))]
        axis.halo.reduce(least, np.minimum)
        axis.halo.reduce(most, np.maximum)
        for vector in vectors:
            axis.halo.broadcast(vector)
        least, most, ids = map(axis.device.to_host, vectors)
        levels = np.frexp(least.astype(int) ^ most.astype(int))[1].astype(np.int64)
        keys[axis.kind] = np.where(levels, levels << _LEVEL_SHIFT | ids.astype(np.int64), 0)
        first += axis.size
    return keys


class _Merger(NamedTuple):
    """A front that joins what this shard has left with what a `child` has."""

    child: int
    height: int
    width: int  # how many of its unknowns it eliminates, which come first
    own: Indices  # the places of this shard's unknowns in it
    theirs: Indices


class Interface:
    """Solves for the shared unknowns with these ascending `keys`. All shards call it together."""

    def __init__(self, transport: Transport, keys: Indices) -> None:
        self._transport = transport
        self._parent, children = transport.tree()
        self._panels: list[Vector] = []
        self._mergers: list[_Merger] = []
        for level, child in enumerate(children, 1):
            joined = np.union1d(keys, theirs := transport.receive(child, np.int64))
            width = int(np.count_nonzero(joined >> _LEVEL_SHIFT == level))
            places = (np.searchsorted(joined, part) for part in (keys, theirs))
            self._mergers.append(_Merger(child, len(joined), width, *places))
            keys = joined[width:]
        if transport.rank:
            transport.send(self._parent, keys)
        heights, widths = np.array([(0, 0), *(merger[1:3] for merger in self._mergers)]).T
        multiplications = elimination_multiplications(widths, heights - widths)
        self.work = factor_work(heights**2, multiplications).sum()  # in an epoch
        self.bytes = 8 * int(heights @ widths + 4 * max(heights.max(), len(keys)) ** 2)

    def update(self, complement: Vector) -> None:
        """Factorise, given the upper triangle of this shard's Schur `complement`."""
        self._panels = []
        for child, height, width, own, theirs in self._mergers:
            front = np.zeros((height, height))
            front[np.ix_(own, own)] = complement
            rows, columns = (theirs[places] for places in np.triu_indices(len(theirs)))
            front[rows, columns] += self._transport.receive(child, np.float64)
            panel = np.append(front[:width], np.zeros(dense.PADDING))
            complement = front[width:, width:].copy()
            dense.eliminate(panel, height, width, complement.reshape(-1))
            self._panels.append(panel)
        if self._transport.rank:
            self._transport.send(self._parent, complement[np.triu_indices(len(complement))])

    def solve(self, unknowns: Vector) -> None:
        """Replace this shard's terms of the right-hand side in `unknowns` by the solution."""
        transport, vectors, rest = self._transport, [], unknowns
        for (child, height, width, own, theirs), panel in zip(
            self._mergers, self._panels, strict=True
        ):
            vectors.append(vector := np.zeros(height))
            vector[own] = rest
            vector[theirs] += transport.receive(child, np.float64)
            dense.forward(panel, width, vector)
            rest = vector[width:]
        if transport.rank:
            transport.send(self._parent, rest)
            rest = transport.receive(self._parent, np.float64)
        for (child, _, width, own, theirs), panel in zip(
            self._mergers[::-1], self._panels[::-1], strict=True
        ):
            vector = vectors.pop()
            vector[width:] = rest
            dense.backward(panel, width, vector)
            transport.send(child, vector[theirs])
            rest = vector[own]
        unknowns[:] = rest
