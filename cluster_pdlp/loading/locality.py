"""Whether the user's numbering suits the cache. If it does, it suits it better than ours would."""

from collections.abc import Sequence

import numpy as np

from cluster_pdlp.exchange.transport import Array
from cluster_pdlp.kernels.products.sparse import Sparse

_WINDOW, _SAMPLING = 512, 61  # so many consecutive lines are looked at, in one window of so many
_MOST_SAMPLED = 1 << 15  # entries of a window of long rows
_PER_CACHE_LINE = 16
# Cache lines for each entry that a window reads. Real models have under 0.2, and shuffled over 0.8.
_SCATTERED = 0.5


def has_scattered_rows(matrix: Sparse) -> bool:
    """Whether neighbouring rows of `matrix` read entries that lie far apart."""
    reads, height = [], len(matrix.starts) - 1
    for window, first in enumerate(range(0, height, _WINDOW * _SAMPLING)):
        start, stop = matrix.starts[[first, min(first + _WINDOW, height)]]
        columns = matrix.indices[start : min(stop, start + _MOST_SAMPLED)]
        reads.append(window << 32 | columns.astype(np.int64))
    return _lie_apart(reads)


def is_scattered(batches: Sequence[tuple[Array, Array]], owned: int, owned_across: int) -> bool:
    """Whether neighbouring lines of an axis read entries that lie far apart on the other axis.

    A batch has the local numbers of some entries' two lines, with the owned ones in user's order.
    """
    reads = []
    for lines, across in batches:
        at = np.flatnonzero(lines % (_WINDOW * _SAMPLING) < _WINDOW)
        at = at[(lines[at] < owned) & (across[at] < owned_across)]
        reads.append((lines[at] // _WINDOW).astype(np.int64) << 32 | across[at])
    return _lie_apart(reads)


def _lie_apart(reads: list[Array]) -> bool:
    """Whether `reads` share few cache lines. Each is a window's number · 2³² + the place read."""
    # Sorting is many times faster than the hashing of `np.unique`.
    places = np.sort(np.concatenate([np.empty(0, np.int64), *reads]))
    entries, cache_lines = (
        np.count_nonzero(np.diff(places // unit, prepend=-1)) for unit in (1, _PER_CACHE_LINE)
    )
    return bool(cache_lines > _SCATTERED * entries)
