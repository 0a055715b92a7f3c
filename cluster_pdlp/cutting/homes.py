"""Where the facts about each line are kept, before it is known which shard will own it."""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.exchange.routing import ask
from cluster_pdlp.exchange.transport import Array, Transport
from cluster_pdlp.jit import kernel
from cluster_pdlp.model.arrays import Indices, read_only
from cluster_pdlp.model.instance import Header, Kind

_RUNS_PER_SHARD = 256  # of each axis, as the shorter one has as many entries as the longer


class _Runs(NamedTuple):
    """Rows and columns are each cut into runs of 2^shift, which are numbered on from the rows'."""

    rows: int
    row_shift: int
    row_runs: int
    column_shift: int


class Homes:
    """Deals all lines to the shards in turn, in runs of consecutive ids.

    A line's id is its number if it is a row, and the number of rows more than that if a column.
    """

    def __init__(self, transport: Transport, header: Header) -> None:
        self.transport, self.rows, size = transport, header.rows, transport.size
        lines = header.rows + header.columns
        row_shift, column_shift = (
            (count // (_RUNS_PER_SHARD * size)).bit_length()
            for count in (header.rows, header.columns)
        )
        of_rows = np.arange(0, self.rows, 1 << row_shift)
        firsts = np.r_[of_rows, np.arange(self.rows, lines, 1 << column_shift)]
        self._runs = _Runs(self.rows, row_shift, len(of_rows), column_shift)
        self._lengths = np.diff(firsts, append=lines)
        self._ranks = (np.arange(len(firsts)) % size).astype(np.uint16)
        by_turn = np.pad(self._lengths, (0, -len(firsts) % size)).reshape(-1, size)
        places = (by_turn.cumsum(axis=0) - by_turn).ravel()[: len(firsts)]
        self._offsets = places - firsts

    def first_id(self, kind: Kind) -> int:
        return 0 if kind == "row" else self.rows

    def ids(self) -> Indices:
        """The ids of the lines whose home is this shard, in ascending order."""
        here = self._ranks == self.transport.rank
        offsets = self._offsets[here].repeat(self._lengths[here])
        return np.arange(len(offsets)) - offsets

    def ranks(self, ids: Indices) -> Array:
        """The home of each of these lines."""
        ranks = np.empty(len(ids), np.uint16)
        _by_run(read_only(ids), self._runs, self._ranks, 0, ranks)
        return ranks

    def positions(self, ids: Indices) -> Indices:
        """The place of each of these lines among those of its home."""
        positions = np.empty(len(ids), np.int64)
        _by_run(read_only(ids), self._runs, self._offsets, 1, positions)
        return positions

    def look_up(self, facts: Array, ids: Indices) -> Array:
        """Fetch these lines' entries of `facts`, a vector on each home. All shards call this."""
        return ask(self.transport, self.ranks(ids), facts.take, self.positions(ids))


@kernel
def _by_run(ids: Indices, runs: _Runs, table: Array, times_id: int, out: Array) -> None:
    """Set `out` to the entry of `table` for each id's run, plus a multiple of the id."""
    for k in range(len(ids)):
        column = ids[k] - runs.rows
        run = (
            ids[k] >> runs.row_shift
            if column < 0
            else runs.row_runs + (column >> runs.column_shift)
        )
        out[k] = table[np.uint64(run)] + times_id * ids[k]
