"""The matrix as a GPU reads it: compressed lines, in three bins by their length."""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.kernels.cuda.gpu import Gpu, blocks_for
from cluster_pdlp.kernels.cuda.launching import THREADS, WARP
from cluster_pdlp.kernels.sparse import Sparse
from cluster_pdlp.model.arrays import Floats, Mask, Numbers, Positions, Vector

# A warp is half busy from the first length on, and each thread of a block has four entries at the
# second. Neither has been tuned on a device.
_LONGEST_SHORT_LINE, _LONGEST_MEDIUM_LINE = WARP // 2, 4 * THREADS


class Binned(NamedTuple):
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
        threads = THREADS * len(self.long_lines), WARP * len(self.medium_lines)
        return sum(-(-count // THREADS) for count in (*threads, len(self.short_lines)))


class BinnedLines:
    def __init__(self, gpu: Gpu, matrix: Sparse) -> None:
        self._gpu = gpu
        self.binned = Binned.of(matrix)
        self.size = len(matrix.starts) - 1

    def fold(self, how: int, vector: Floats, out: Floats) -> None:
        self._gpu.launch("fold_binned", self.binned.blocks, self.binned, how, vector, out)


class Chosen(NamedTuple):
    """Some of the rows or of the columns, in their order."""

    scales: Vector
    kept: Mask
    lines: Numbers
    places: Numbers  # the inverse of `lines`

    @classmethod
    def of(cls, scales: Vector, kept: Mask) -> "Chosen":
        return cls(scales, kept, _numbers(kept), (np.cumsum(kept) - 1).astype(np.uint32))


def kept_starts(gpu: Gpu, matrix: Sparse, own: Chosen, across: Chosen) -> Positions:
    """Of the submatrix's lines."""
    lengths = gpu.xp.zeros(len(own.lines) + 1, np.int64)
    gpu.launch("count_kept", _warp_each(own), matrix, own.lines, across.kept, lengths[1:])
    return np.cumsum(lengths)


def submatrix(gpu: Gpu, matrix: Sparse, own: Chosen, across: Chosen, starts: Positions) -> Sparse:
    """Scaled."""
    entries = int(starts[-1])
    out = Sparse(starts, gpu.xp.empty(entries, np.uint32), gpu.xp.empty(entries))
    gpu.launch("copy_kept", _warp_each(own), matrix, own, across, out)
    return out


def _warp_each(chosen: Chosen) -> int:
    return blocks_for(WARP * len(chosen.lines))


def _numbers(mask: Mask) -> Numbers:
    return np.flatnonzero(mask).astype(np.uint32)
