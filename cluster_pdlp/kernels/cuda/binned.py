"""The matrix as a GPU reads it: compressed lines, in three bins by their length."""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.kernels.cuda.gpu import Gpu, blocks_for
from cluster_pdlp.kernels.cuda.launching import THREADS, WARP
from cluster_pdlp.kernels.sparse import Sparse
from cluster_pdlp.model.arrays import Floats, Mask, Numbers, Positions, Vector

# A medium line keeps more than half of a warp busy, and a long line has more than four entries for
# each thread of a block. Neither limit has been tuned on a device.
_LONGEST_SHORT_LINE, _LONGEST_MEDIUM_LINE = WARP // 2, 4 * THREADS


class Binned(NamedTuple):
    """A compressed matrix, with its lines' numbers in three bins by their length.

    A long line is folded by a block of threads, a medium one by a warp, a short one by a thread.
    """

    matrix: Sparse
    long_lines: Numbers
    medium_lines: Numbers
    short_lines: Numbers

    @classmethod
    def of(cls, matrix: Sparse) -> "Binned":
        lengths = matrix.starts[1:] - matrix.starts[:-1]
        long, short = lengths > _LONGEST_MEDIUM_LINE, lengths <= _LONGEST_SHORT_LINE
        return cls(matrix, *map(_numbers, (long, ~(long | short), short)))

    @property
    def blocks(self) -> int:
        """How many blocks of threads a launch needs to fold all the lines."""
        threads = THREADS * len(self.long_lines), WARP * len(self.medium_lines)
        return sum(-(-count // THREADS) for count in (*threads, len(self.short_lines)))


class BinnedLines:
    """The rows or the columns of a matrix on a GPU, behind the `Lines` interface."""

    def __init__(self, gpu: Gpu, matrix: Sparse) -> None:
        self._gpu = gpu
        self.binned = Binned.of(matrix)
        self.size = len(matrix.starts) - 1

    def fold(self, mode: int, vector: Floats, out: Floats) -> None:
        self._gpu.launch("fold_binned", self.binned.blocks, self.binned, mode, vector, out)


class Chosen(NamedTuple):
    """The rows or the columns that a submatrix keeps, in their original order, and their scales."""

    scales: Vector
    kept: Mask
    lines: Numbers  # the local number of each kept line
    places: Numbers  # the inverse of `lines`

    @classmethod
    def of(cls, scales: Vector, kept: Mask) -> "Chosen":
        return cls(scales, kept, _numbers(kept), (np.cumsum(kept) - 1).astype(np.uint32))


def kept_starts(gpu: Gpu, matrix: Sparse, chosen: Chosen, across: Chosen) -> Positions:
    """Compute the `starts` of the submatrix with the `chosen` lines and the indices in `across`."""
    lengths = gpu.xp.zeros(len(chosen.lines) + 1, np.int64)
    gpu.launch("count_kept", _warp_each(chosen), matrix, chosen.lines, across.kept, lengths[1:])
    return np.cumsum(lengths)


def submatrix(
    gpu: Gpu, matrix: Sparse, chosen: Chosen, across: Chosen, starts: Positions
) -> Sparse:
    """Copy and scale the `chosen` lines' entries that `across` keeps, given their `kept_starts`."""
    entries = int(starts[-1])
    out = Sparse(starts, gpu.xp.empty(entries, np.uint32), gpu.xp.empty(entries))
    gpu.launch("copy_kept", _warp_each(chosen), matrix, chosen, across, out)
    return out


def _warp_each(chosen: Chosen) -> int:
    """How many blocks of threads give each chosen line a warp, up to the grid's limit."""
    return blocks_for(WARP * len(chosen.lines))


def _numbers(mask: Mask) -> Numbers:
    return np.flatnonzero(mask).astype(np.uint32)
