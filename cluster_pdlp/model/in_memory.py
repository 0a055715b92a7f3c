"""The adapter that lets the shards load a `Problem` held in memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cluster_pdlp.model.arrays import Indices, Vector
from cluster_pdlp.model.instance import BATCH_SIZE, KINDS, Entries, Header, Kind, Locate, Slice
from cluster_pdlp.model.names import Names, label
from cluster_pdlp.model.problem import Problem


@dataclass(frozen=True)
class MemoryShare:
    """The slices of a `Problem` that one shard reads; a `Share`."""

    rows: Slice
    columns: Slice
    first_row: int
    row_starts: Indices  # into `indices` and `values`, which may begin and end inside a row
    indices: Indices
    values: Vector

    def entries(self, locate: Locate | None = None, fields: int = 3) -> Iterator[Entries]:
        for start in range(0, len(self.values), BATCH_SIZE):
            stop = min(start + BATCH_SIZE, len(self.values))
            first, last = np.searchsorted(self.row_starts, [start, stop - 1], "right") - 1
            lengths = np.diff(self.row_starts[first : last + 2].clip(start, stop))
            rows = np.repeat(self.first_row + np.arange(first, last + 1), lengths)
            yield Entries(rows, self.indices[start:stop].astype(np.int64), self.values[start:stop])


class MemoryInstance:
    """An `Instance` made of a `Problem` in memory, shared out evenly by nonzeros."""

    def __init__(self, problem: Problem, source: str = "the problem") -> None:
        self.problem = problem
        rows, columns = problem.A.shape
        self.header = Header(source, rows, columns, problem.A.nnz, problem.offset, problem.maximize)

    def shares(self, count: int) -> Iterator[MemoryShare]:
        problem, A = self.problem, self.problem.A
        for rank in range(count):
            start, stop = (A.nnz * edge // count for edge in (rank, rank + 1))
            first, last = np.searchsorted(A.indptr, [start, stop], "right") - 1
            yield MemoryShare(
                Slice(0, (problem.row_lower, problem.row_upper)).share(rank, count),
                Slice(0, (problem.c, problem.col_lower, problem.col_upper)).share(rank, count),
                int(first),
                A.indptr[first : last + 2] - start,
                A.indices[start:stop],
                A.data[start:stop],
            )

    def names(self, kind: Kind) -> Names | None:
        return self.problem.row_names if kind == "row" else self.problem.col_names

    @property
    def name_source(self) -> Callable[[Kind], Names | None]:
        """A function that gives a result the names, without keeping the matrix alive."""
        return {kind: self.names(kind) for kind in KINDS}.get

    def some_names(self, kind: Kind, indices: Sequence[int]) -> dict[int, str | None]:
        """Return the names of the rows or columns at `indices`, if the problem has names."""
        names = self.names(kind)
        return {} if names is None else {index: names[index] for index in indices}

    def label(self, kind: Kind, index: int) -> str:
        return label(kind, index, self.names(kind))
