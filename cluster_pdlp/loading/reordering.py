"""Renumbering the lines of a lone shard for the cache. Among several, a fine cut does that."""

from collections.abc import Mapping

import numpy as np

from cluster_pdlp.kernels.device import Device
from cluster_pdlp.kernels.products.ordering import breadth_first_orders, permuted
from cluster_pdlp.loading.assembled import Assembled
from cluster_pdlp.loading.locality import has_scattered_rows
from cluster_pdlp.model.arrays import Indices, Numbers
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.tuning import Tuning

_FEWEST_LINES = 1 << 18  # the vectors of fewer fit the second-level cache in any order


class PermutedNumbering:
    """The `Numbering` of a shard that owns all lines, and has them in the order of `ids`."""

    def __init__(self, kind: Kind, ids: Numbers) -> None:
        self.kind, self.private, self.owned = kind, len(ids), len(ids)
        self._ids, self.positions = ids, np.empty_like(ids)
        self.positions[ids] = np.arange(len(ids), dtype=ids.dtype)

    def owners(self, ids: Indices) -> Indices:
        return np.zeros_like(ids)

    def locate(self, ranges: Mapping[Kind, tuple[int, int]]) -> int | None:
        return None

    def to_local(self, ids: Indices) -> Indices:
        return self.positions[ids].astype(np.int64)

    def to_global(self, positions: Indices) -> Indices:
        return self._ids[positions].astype(np.int64)

    def owned_ids(self) -> Indices:
        return self._ids.astype(np.int64)


def reordered(device: Device, whole: Assembled, tuning: Tuning) -> Assembled:
    """The `whole` problem in a better order, or unchanged if the user's suits the cache."""
    matrix, rows, columns = whole
    large = tuning.reordering == "auto" and rows.size + columns.size >= _FEWEST_LINES
    if not (tuning.reordering == "always" or (large and has_scattered_rows(matrix))):
        return whole
    row_order, column_order = breadth_first_orders(device, matrix, columns.size)
    of_columns = PermutedNumbering("column", column_order)
    return Assembled(
        permuted(device, matrix, row_order, of_columns.positions),
        rows._replace(numbering=PermutedNumbering("row", row_order)),
        columns._replace(numbering=of_columns),
    )
