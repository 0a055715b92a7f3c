"""Where the facts about each line are kept, before it is known which shard will own it."""

import numpy as np

from cluster_pdlp.exchange.routing import ask, deliver
from cluster_pdlp.exchange.transport import Array, Transport
from cluster_pdlp.jit import kernel
from cluster_pdlp.model.arrays import Indices, Mask, read_only
from cluster_pdlp.model.instance import Header, Kind

_RUNS_PER_SHARD = 64


class Homes:
    """Deals all lines to the shards in turn, in runs of consecutive ids.

    A line's id is its number if it is a row, and the number of rows more than that if a column.
    """

    def __init__(self, transport: Transport, header: Header) -> None:
        self.transport = transport
        self.rows, self.lines = header.rows, header.rows + header.columns
        self._shift = (self.lines // (_RUNS_PER_SHARD * transport.size)).bit_length()
        runs = np.arange((self.lines >> self._shift) + 1)
        self._ranks = (runs % transport.size).astype(np.uint16)
        self._offsets = (runs // transport.size - runs) << self._shift

    def first_id(self, kind: Kind) -> int:
        return 0 if kind == "row" else self.rows

    def ids(self) -> Indices:
        """The ids of the lines whose home is this shard, in ascending order."""
        firsts = np.flatnonzero(self._ranks == self.transport.rank) << self._shift
        ids = np.add.outer(firsts, np.arange(1 << self._shift)).ravel()
        return ids[: np.searchsorted(ids, self.lines)]

    def ranks(self, ids: Indices) -> Array:
        """The home of each of these lines."""
        ranks = np.empty(len(ids), np.uint16)
        _by_run(read_only(ids), self._shift, self._ranks, 0, ranks)
        return ranks

    def positions(self, ids: Indices) -> Indices:
        """The place of each of these lines among those of its home."""
        positions = np.empty(len(ids), np.int64)
        _by_run(read_only(ids), self._shift, self._offsets, 1, positions)
        return positions

    def marked(self, ids: Indices) -> Mask:
        """For each line at home here, whether any shard has listed it. All shards call this."""
        marks = np.zeros(len(self.ids()), bool)
        marks[self.positions(*deliver(self.transport, self.ranks(ids), ids))] = True
        return marks

    def look_up(self, facts: Array, ids: Indices) -> Array:
        """Fetch these lines' entries of `facts`, a vector on each home. All shards call this."""
        return ask(self.transport, self.ranks(ids), facts.take, self.positions(ids))


@kernel
def _by_run(ids: Indices, shift: int, table: Array, times_id: int, out: Array) -> None:
    """Set `out` to the entry of `table` for each id's run, plus a multiple of the id."""
    for k in range(len(ids)):
        out[k] = table[np.uint64(ids[k] >> shift)] + times_id * ids[k]
