"""A problem as the shards take it in: a header, and for each shard a stream of batches."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from cluster_pdlp.model.arrays import Indices, Vector

Kind = Literal["row", "column"]

BATCH_SIZE = 1 << 20


@dataclass(frozen=True)
class Header:
    source: str  # what messages call the instance
    rows: int
    columns: int
    nonzeros: int  # as stored, so with any repeated entries
    offset: float = 0.0
    maximize: bool = False

    def size(self, kind: Kind) -> int:
        return self.rows if kind == "row" else self.columns


class Entries(NamedTuple):
    """Some entries of the matrix, by global number."""

    rows: Indices
    columns: Indices
    values: Vector


class Batch(NamedTuple):
    """Some rows or some columns, by global number, with a vector for each field asked for."""

    ids: Indices
    fields: tuple[Vector, ...]


class Table(Protocol):
    """One shard's part of the rows or the columns."""

    @property
    def source(self) -> str:
        """What messages call the whole table."""

    def batches(self) -> Iterator[Batch]: ...


class Share(Protocol):
    """What one shard reads. All shares together hold everything once, in any arrangement."""

    @property
    def rows(self) -> Table:
        """With the fields lower and upper."""

    @property
    def columns(self) -> Table:
        """With the fields cost, lower and upper."""

    def entries(self) -> Iterator[Entries]: ...


class Instance(Protocol):
    @property
    def header(self) -> Header: ...

    def shares(self, count: int) -> Iterator[Share]: ...

    def label(self, kind: Kind, index: int) -> str:
        """How a message refers to a row or a column."""

    def fingerprint(self) -> str:
        """Equal for two instances only if they are the same problem."""


@dataclass(frozen=True)
class Slice:
    """A `Table` in memory: consecutive rows or columns from number `first` on."""

    first: int
    fields: tuple[Vector, ...]
    source: str = "the problem"

    @classmethod
    def of(cls, vectors: tuple[Vector, ...], rank: int, count: int) -> "Slice":
        """Number `rank` of `count` equal slices."""
        start, stop = (len(vectors[0]) * edge // count for edge in (rank, rank + 1))
        return cls(start, tuple(vector[start:stop] for vector in vectors))

    def batches(self) -> Iterator[Batch]:
        for start in range(0, len(self.fields[0]), BATCH_SIZE):
            fields = tuple(field[start : start + BATCH_SIZE] for field in self.fields)
            yield Batch(self.first + start + np.arange(len(fields[0])), fields)
