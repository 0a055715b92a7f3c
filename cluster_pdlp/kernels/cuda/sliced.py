"""A matrix on a GPU, in the slices of a `Layout`, and its products."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike, NDArray

from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.cuda.launching import THREADS, WARP
from cluster_pdlp.kernels.cuda.layout import Layout
from cluster_pdlp.kernels.products.sparse import PRODUCT
from cluster_pdlp.model.arrays import Floats, Numbers, Vector

NONZERO_ELEMENTS = -1  # a fold that only a GPU has: how many of a line's elements are not zero
_PADDING = 2**32 - 1


class Sliced(NamedTuple):
    """A `Layout` with its entries. As in `Sparse`, any `codes` point into `values`."""

    slices: Numbers
    block_starts: Numbers
    lines: Numbers
    piece_starts: Numbers
    partials: Floats  # scratch, for each piece's result
    indices: Numbers
    values: Floats
    codes: Numbers
    bases: Numbers | None = None  # for each trip, once the matrix is `narrowed`
    distances: NDArray[np.uint16] | None = None  # for each entry, likewise

    @classmethod
    def blank(
        cls, gpu: Gpu, layout: Layout, dtype: DTypeLike, distinct: Vector | None = None
    ) -> "Sliced":
        """A matrix that has only padding so far. It takes codes if there are `distinct` values."""
        xp, size = gpu.xp, layout.size
        return cls(
            layout.slices,
            layout.block_starts,
            layout.lines,
            layout.piece_starts,
            partials=xp.empty(int(layout.piece_starts[-1]), dtype),
            indices=xp.full(size, _PADDING, np.uint32),
            values=xp.zeros(size, dtype) if distinct is None else distinct,
            codes=xp.zeros(0 if distinct is None else size, np.uint32),
        )

    def narrowed(self, gpu: Gpu) -> "Sliced":
        """This matrix, which must have no codes, with the distances of its narrow slices."""
        size, empty = len(self.indices), gpu.xp.empty
        matrix = self._replace(
            bases=empty(size // WARP, np.uint32), distances=empty(size, np.uint16)
        )
        gpu.launch("narrow_slices", matrix.blocks, matrix)
        return matrix

    @property
    def bytes(self) -> int:
        """The memory of the entries."""
        return self.indices.nbytes + self.values.nbytes + self.codes.nbytes

    @property
    def blocks(self) -> int:
        """How many blocks of threads fold the slices."""
        return len(self.block_starts) - 1

    @property
    def merging_blocks(self) -> int:
        """How many blocks of threads give each long line a warp."""
        return -(-WARP * (len(self.piece_starts) - 1) // THREADS)

    def split(self, block: int) -> tuple["Sliced", "Sliced"]:
        """The part of the matrix that the blocks before this one fold, and the rest."""
        before, rest = self.block_starts[: block + 1], self.block_starts[block:]
        return self._replace(block_starts=before), self._replace(block_starts=rest)


class SlicedLines:
    """The `size` rows or columns of a matrix on a GPU, behind the `Lines` interface."""

    def __init__(self, gpu: Gpu, matrix: Sliced, size: int) -> None:
        self.gpu, self.matrix, self.size = gpu, matrix, size

    def fold(self, mode: int, vector: Floats, out: Floats) -> None:
        launch, matrix = self.gpu.launch, self.matrix
        if mode == PRODUCT:
            launch("multiply_slices", matrix.blocks, matrix, vector, out)
        else:
            launch("fold_slices", matrix.blocks, matrix, mode, vector, out)
        launch("merge_pieces", matrix.merging_blocks, matrix, mode, out)

    def on_host(self, width: int) -> scipy.sparse.csr_array:
        """A copy of the matrix, whose lines have this `width`."""
        gpu, matrix = self.gpu, self.matrix
        lines = gpu.xp.empty(len(matrix.indices), np.uint32)
        gpu.launch("list_lines", matrix.blocks, matrix, lines)
        used = gpu.xp.flatnonzero(matrix.indices != _PADDING)
        values = matrix.values[matrix.codes[used] if len(matrix.codes) else used]
        coordinates = gpu.to_host(lines[used]), gpu.to_host(matrix.indices[used])
        return scipy.sparse.csr_array((gpu.to_host(values), coordinates), (self.size, width))
