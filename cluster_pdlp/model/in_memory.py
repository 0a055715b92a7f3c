"""The adapter that lets the shards load a `Problem` held in memory."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from cluster_pdlp.model.arrays import Indices, Vector
from cluster_pdlp.model.instance import BATCH_SIZE, NO_ENTRIES, Entries, Header, Kind, Locate, Slice
from cluster_pdlp.model.names import Names, label
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.reading import Caveats


@dataclass(frozen=True)
class MatrixPart:
    """Consecutive entries of a CSR matrix."""

    first_row: int
    row_starts: Indices  # into `indices` and `values`, which may begin and end inside a row
    indices: Indices
    values: Vector

    @classmethod
    def of(cls, matrix: scipy.sparse.csr_array | None, rank: int, count: int) -> "MatrixPart":
        """Part `rank` of `count` equal parts of `matrix`. None counts as empty."""
        matrix = scipy.sparse.csr_array((0, 0)) if matrix is None else matrix
        start, stop = (matrix.nnz * edge // count for edge in (rank, rank + 1))
        first, last = np.searchsorted(matrix.indptr, [start, stop], "right") - 1
        starts = matrix.indptr[first : last + 2] - start
        return cls(int(first), starts, matrix.indices[start:stop], matrix.data[start:stop])

    def batches(self) -> Iterator[Entries]:
        for start in range(0, len(self.values), BATCH_SIZE):
            stop = min(start + BATCH_SIZE, len(self.values))
            first, last = np.searchsorted(self.row_starts, [start, stop - 1], "right") - 1
            lengths = np.diff(self.row_starts[first : last + 2].clip(start, stop))
            rows = np.repeat(self.first_row + np.arange(first, last + 1), lengths)
            yield Entries(rows, self.indices[start:stop].astype(np.int64), self.values[start:stop])


@dataclass(frozen=True)
class MemoryShare:
    """The slices of a `Problem` that one shard reads; a `Share`."""

    rows: Slice
    columns: Slice
    matrix: MatrixPart
    quadratic: MatrixPart
    factor: MatrixPart

    def entries(self, locate: Locate | None = None, fields: int = 3) -> Iterator[Entries]:
        return self.matrix.batches()

    def quadratic_entries(self) -> Iterator[Entries]:
        return self.quadratic.batches()

    def factor_entries(self) -> Iterator[Entries]:
        return self.factor.batches()


def gathered(batches: Iterable[Entries], *shape: int) -> scipy.sparse.coo_array:
    """Put batches of entries together, as a matrix of this `shape`."""
    rows, columns, values = map(np.concatenate, zip(NO_ENTRIES, *batches, strict=True))
    return scipy.sparse.coo_array((values, (rows, columns)), shape)


class MemoryInstance:
    """An `Instance` made of a `Problem` in memory, shared out evenly by nonzeros."""

    def __init__(self, problem: Problem, source: str = "the problem") -> None:
        self.problem = problem
        A, F = problem.A, problem.F
        self._triangle = None if problem.Q is None else scipy.sparse.tril(problem.Q, format="csr")
        self.header = Header(
            source,
            rows=A.shape[0],
            columns=A.shape[1],
            nonzeros=A.nnz,
            offset=problem.offset,
            maximize=problem.maximize,
            quadratic_nonzeros=0 if self._triangle is None else self._triangle.nnz,
            factor_rows=0 if F is None else F.shape[0],
            factor_nonzeros=0 if F is None else F.nnz,
        )

    def shares(self, count: int) -> Iterator[MemoryShare]:
        problem = self.problem
        for rank in range(count):
            yield MemoryShare(
                Slice(0, (problem.row_lower, problem.row_upper)).share(rank, count),
                Slice(0, (problem.c, problem.col_lower, problem.col_upper)).share(rank, count),
                *(MatrixPart.of(m, rank, count) for m in (problem.A, self._triangle, problem.F)),
            )

    def names(self, kind: Kind) -> Names | None:
        return self.problem.row_names if kind == "row" else self.problem.col_names

    def some_names(self, kind: Kind, indices: Sequence[int]) -> dict[int, str | None]:
        """Return the names of the rows or columns at `indices`, if the problem has names."""
        names = self.names(kind)
        return {} if names is None else {index: names[index] for index in indices}

    @property
    def caveats(self) -> Caveats:
        return Caveats(self.problem.relaxed, self.problem.warnings)

    def label(self, kind: Kind, index: int) -> str:
        return label(kind, index, self.names(kind))
