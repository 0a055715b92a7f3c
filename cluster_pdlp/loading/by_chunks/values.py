"""The values of a matrix that is being assembled, kept as codes while few of them differ."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cluster_pdlp.cutting.id_table import IdTable
from cluster_pdlp.kernels.products.assembly import merge_repeats, sort_lines
from cluster_pdlp.kernels.products.sparse import Sparse
from cluster_pdlp.model.arrays import Indices, Numbers, Vector
from cluster_pdlp.model.instance import BATCH_SIZE

_LEAST_USES = 16  # of a distinct value, on average
_MOST_DISTINCT = 1 << 20  # so that their table stays in the cache


class EntryValues:
    """Room for `count` entries' values. `stored` has their codes, or else the values themselves.

    The codes lie in the first half of the values' own array, so decoding needs no more memory than
    the values do. Until then the other half is never touched, and takes none.
    """

    def __init__(self, count: int, coded: bool) -> None:
        self._values = np.zeros(count)
        self.stored: NDArray[Any] = self._values.view(np.uint32)[:count]
        self._most_distinct = min(count // _LEAST_USES, _MOST_DISTINCT) if coded else 0
        self._table: IdTable | None = IdTable(np.empty(0, np.int64))

    def encoded(self, values: Vector) -> NDArray[Any]:
        """What `stored` is to hold for these `values`. This may replace `stored`."""
        if self._table:
            codes = self._table.numbers(_folded(values.view(np.int64)))
            if len(self._table.ids) <= self._most_distinct:
                return codes
            self._decode()
        return values

    def finished_matrix(self, starts: NDArray[np.int64], indices: Numbers) -> Sparse:
        """The matrix of the stored entries, in sorted lines and without repeats or zeros."""
        repeats = sort_lines(starts, indices, self.stored)
        matrix = Sparse(starts, indices, self._values)
        if self._table:
            matrix = Sparse(starts, indices, _distinct(self._table), self.stored)
        if not repeats and matrix.values.all():
            return matrix
        self._decode()
        merge_repeats(Sparse(starts, indices, self._values))
        return Sparse(starts, indices[: starts[-1]], self._values[: starts[-1]])

    def _decode(self) -> None:
        """Replace any codes by their values, from the end, so that none is overwritten unread."""
        if self._table:
            distinct = _distinct(self._table)
            for start in reversed(range(0, len(self.stored), BATCH_SIZE)):
                part = slice(start, start + BATCH_SIZE)
                self._values[part] = distinct[self.stored[part]]
            self.stored, self._table = self._values, None


def _distinct(table: IdTable) -> Vector:
    """The value of each code in `table`."""
    return _folded(table.ids).view(float)


def _folded(bits: Indices) -> Indices:
    """Mix each number's upper half into its lower half, or undo that.

    Round values differ only in their upper bits, which the table's hash hardly looks at.
    """
    return bits ^ ((bits >> 32) & 0xFFFFFFFF)
