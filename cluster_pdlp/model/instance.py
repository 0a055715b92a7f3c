"""A problem as the shards take it in: a header, and for each shard a stream of batches."""

from collections.abc import Callable, Iterator, Mapping, Sized
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Protocol

import numpy as np

from cluster_pdlp.model.arrays import Indices, Vector, first
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.reading import Caveats

Kind = Literal["row", "column"]
KINDS: tuple[Kind, Kind] = "column", "row"
ACROSS: dict[Kind, Kind] = {"column": "row", "row": "column"}

# Given the least and the greatest row or column in a piece of the input, the shard that will keep
# most of that piece, if one will. Letting that shard read it saves sending it on.
Locate = Callable[[Mapping[Kind, tuple[int, int]]], int | None]

BATCH_SIZE = 1 << 18
QUADRATIC_SIZES = "quadratic_nonzeros", "factor_rows", "factor_nonzeros"  # fields of a `Header`


class Totals(NamedTuple):
    """How much the shards hold and step on together, with any quadratic term."""

    nonzeros: int  # at most, of A, F and both triangles of Q
    rows: int
    columns: int


@dataclass(frozen=True)
class Header:
    """What is known of an instance before it is loaded: its sizes, offset and sense."""

    source: str  # what messages call the instance
    rows: int
    columns: int
    nonzeros: int  # as stored, so with any repeated entries
    offset: float = 0.0
    maximize: bool = False
    # The objective has the term ½ xᵀ(Q + FᵀF)x.
    quadratic_nonzeros: int = 0  # in Q's lower triangle
    factor_rows: int = 0
    factor_nonzeros: int = 0

    def size(self, kind: Kind) -> int:
        return self.rows if kind == "row" else self.columns

    @property
    def sense(self) -> float:
        """The factor that makes the objective a minimisation's."""
        return -1.0 if self.maximize else 1.0

    @property
    def is_quadratic(self) -> bool:
        return bool(self.quadratic_nonzeros or self.factor_nonzeros)

    @property
    def is_factored(self) -> bool:
        """Whether the objective's quadratic term is ½‖Fx‖² alone."""
        return bool(self.factor_nonzeros and not self.quadratic_nonzeros)

    @property
    def totals(self) -> Totals:
        nonzeros = self.nonzeros + self.factor_nonzeros + 2 * self.quadratic_nonzeros
        return Totals(nonzeros, self.rows + self.factor_rows, self.columns)

    @property
    def stacked(self) -> "Header":
        """The header of the matrix that the shards cut and hold, which has F's rows below A's."""
        rows, nonzeros = self.rows + self.factor_rows, self.nonzeros + self.factor_nonzeros
        return replace(self, rows=rows, nonzeros=nonzeros, factor_rows=0, factor_nonzeros=0)


class Entries(NamedTuple):
    """Some entries of the matrix, by global number."""

    rows: Indices
    columns: Indices
    values: Vector


NO_ENTRIES = Entries(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


class Listing(NamedTuple):
    """Some rows or some columns, by global number, with a vector for each field; a `Table`."""

    ids: Indices
    fields: tuple[Vector, ...]

    def batches(self, locate: Locate | None = None) -> Iterator["Listing"]:
        for part in (slice(at, at + BATCH_SIZE) for at in range(0, len(self.ids), BATCH_SIZE)):
            yield Listing(self.ids[part], tuple(field[part] for field in self.fields))

    def where(self, index: int) -> str:
        return "the problem"


class Table(Protocol):
    """One shard's part of the rows or the columns."""

    @property
    def fields(self) -> Sized:
        """A collection with an item for each field, such as the lower and the upper bound."""

    def batches(self, locate: Locate | None = None) -> Iterator[Listing]:
        """Yield this part's rows or columns in batches, in any order."""

    def where(self, index: int) -> str:
        """Name, for a message, the files that hold or should hold row or column `index`."""


class MatrixShare(Protocol):
    """The entries of a matrix that one shard reads."""

    def entries(self, locate: Locate | None = None, fields: int = 3) -> Iterator[Entries]:
        """Yield this share's matrix entries in batches.

        Only the first `fields` of each batch's rows, columns and values need be filled.
        """


class Share(MatrixShare, Protocol):
    """The part of an instance that one shard reads. Together, shares hold everything once.

    Any share may hold any row, column or entry.
    """

    @property
    def rows(self) -> Table:
        """This share's rows, with the fields lower and upper."""

    @property
    def columns(self) -> Table:
        """This share's columns, with the fields cost, lower and upper."""

    def quadratic_entries(self) -> Iterator[Entries]:
        """Yield this share's entries of Q that lie on or below the diagonal, in batches."""

    def factor_entries(self) -> Iterator[Entries]:
        """Yield this share's entries of F in batches. Its rows are numbered from 0."""


class Instance(Protocol):
    """A problem, in memory or stored, that can be divided among shards for loading."""

    @property
    def header(self) -> Header:
        """The problem's sizes, offset and sense."""

    @property
    def caveats(self) -> Caveats:
        """Whether the problem is a relaxation, and its reader's warnings."""

    def shares(self, count: int) -> Iterator[Share]:
        """Divide the reading of the problem into `count` shares, one for each shard."""

    def label(self, kind: Kind, index: int) -> str:
        """Describe a row or a column for a message, with its name if it has one."""


@dataclass(frozen=True)
class Slice:
    """A `Table` in memory: consecutive rows or columns from number `first` on."""

    first: int
    fields: tuple[Vector, ...]

    def share(self, rank: int, count: int) -> "Slice":
        """Return part `rank` of `count` equal parts of this slice."""
        start, stop = (len(self.fields[0]) * edge // count for edge in (rank, rank + 1))
        return Slice(self.first + start, tuple(field[start:stop] for field in self.fields))

    def batches(self, locate: Locate | None = None) -> Iterator[Listing]:
        for start in range(0, len(self.fields[0]), BATCH_SIZE):
            fields = tuple(field[start : start + BATCH_SIZE] for field in self.fields)
            yield Listing(self.first + start + np.arange(len(fields[0])), fields)

    def where(self, index: int) -> str:
        return "the problem"


class CoverageCheck:
    """A check that a table lists each of `size` rows or columns exactly once."""

    def __init__(self, table: Table, kind: Kind, size: int) -> None:
        self._table = table
        self._kind = kind
        # A byte suffices: the table's length is right, so if a count wraps, another stays at zero.
        self._counts = np.zeros(size, np.uint8)

    def mark(self, positions: Indices) -> None:
        """Count one more appearance of the rows or columns at `positions`."""
        np.add.at(self._counts, positions, np.uint8(1))

    def require_all(self, to_global: Callable[[Indices], Indices] = np.asarray) -> None:
        """Raise `InputError` for the first row or column that is repeated, or else missing."""
        for fault, wrong in [("is repeated", self._counts > 1), ("is missing", self._counts == 0)]:
            if (position := first(wrong)) is not None:
                index = int(to_global(np.array([position]))[0])
                raise InputError(
                    f"{self._table.where(index)}: {self._kind} {index} {fault}; "
                    f"each {self._kind} must be listed exactly once"
                )


def whole(table: Table, kind: Kind, size: int) -> list[Vector]:
    """Read an entire table, not a shard's part, into one vector for each field."""
    vectors = [np.empty(size) for _ in range(len(table.fields))]
    coverage = CoverageCheck(table, kind, size)
    for ids, fields in table.batches():
        coverage.mark(ids)
        for vector, field in zip(vectors, fields, strict=True):
            vector[ids] = field
    coverage.require_all()
    return vectors
