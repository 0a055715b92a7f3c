"""An LP stated by formulas on indices, and their evaluation one batch at a time.

Formulas are elementwise NumPy expressions whose arguments broadcast. Each block of variables or
constraints counts its own members from 0; only `Formulation` knows the global numbers.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cluster_pdlp.model.arrays import Indices, Vector
from cluster_pdlp.model.instance import Entries

# Small enough for the temporaries of a formula to stay in cache.
BATCH_SIZE = 1 << 15

Index = Callable[[Indices, Indices], Indices]
# A constant, or a formula of the number of a variable or a row.
PerMember = float | Callable[[Indices], NDArray[Any]]
# A constant, or a formula of a row and a position in a sum.
PerEntry = float | Callable[[Indices, Indices], NDArray[Any]]


def same_as_row(row: Indices, _: Indices) -> Indices:
    """Pick variable r in row r: the default index of a `Sum`."""
    return row


@dataclass(frozen=True, eq=False)
class Variables:
    """A block of `count` variables, whose cost and bounds are constants or formulas."""

    count: int
    cost: PerMember = 0.0
    lower: PerMember = 0.0
    upper: PerMember = np.inf


@dataclass(frozen=True)
class Sum:
    """The terms that one block of variables contributes to a block of rows.

    Row r gets the sum over 0 ≤ p < length(r) of coefficient(r, p) · variables[index(r, p)]. The
    index must increase with p. The default is a single term: variable r in row r.
    """

    variables: Variables
    index: Index = same_as_row
    length: PerMember = 1
    coefficient: PerEntry = 1.0


@dataclass(frozen=True)
class Constraints:
    """A block of `rows` rows lower ≤ Σ sums ≤ upper, each sum on a different `Variables`."""

    rows: int
    sums: Sequence[Sum]
    lower: PerMember = -np.inf
    upper: PerMember = np.inf


def equations(rows: int, sums: Sequence[Sum], value: PerMember = 0.0) -> Constraints:
    """Make a block of `rows` rows Σ sums = `value`."""
    return Constraints(rows, sums, value, value)


def divide(numbers: Indices, divisor: int) -> tuple[Indices, Indices]:
    """Return quotients and remainders, faster than `np.divmod`, which NumPy does not vectorise."""
    quotient = numbers // divisor
    return quotient, numbers - quotient * divisor


def spans(count: int, size: int | None = None) -> Iterator[Indices]:
    """Yield the numbers below `count`, `size` at a time."""
    size = size or BATCH_SIZE
    for start in range(0, count, size):
        yield np.arange(start, min(start + size, count), dtype=np.int64)


class Formulation:
    """An LP made of blocks of variables and of constraints, numbered in the order given.

    Normalising divides each row by its largest finite bound and each column by its cost, in
    magnitude and where these are not zero. The optimal value stays the same.
    """

    def __init__(
        self, variables: Sequence[Variables], constraints: Iterable[Constraints], normalize: bool
    ) -> None:
        self._first_column: dict[Variables, int] = {}
        columns = 0
        for block in variables:
            self._first_column[block] = columns
            columns += block.count
        self._constraints = constraints
        self._normalize = normalize

    def rows(self) -> Iterator[tuple[Vector, Vector]]:
        for block in self._constraints:
            for rows in spans(block.rows):
                scale = self._row_scale(block, rows)
                yield _vector(block.lower, rows) / scale, _vector(block.upper, rows) / scale

    def columns(self) -> Iterator[tuple[Vector, Vector, Vector]]:
        for block in self._first_column:
            for index in spans(block.count):
                scale = self._column_scale(block, index)
                yield (
                    _vector(block.cost, index) / scale,
                    _vector(block.lower, index) * scale,
                    _vector(block.upper, index) * scale,
                )

    def entries(self) -> Iterator[Entries]:
        first_row = 0
        for block in self._constraints:
            sums = sorted(block.sums, key=lambda part: self._first_column[part.variables])
            for rows in spans(block.rows):
                scale = self._row_scale(block, rows)
                for local, columns, values in self._unscaled_rows(sums, rows):
                    if np.any(scale[local[0] - rows[0] : local[-1] - rows[0] + 1] != 1):
                        values /= scale[local - rows[0]]
                    local += first_row
                    yield Entries(local, columns, values)
            first_row += block.rows

    def _unscaled_rows(self, sums: Sequence[Sum], rows: Indices) -> Iterator[Entries]:
        """Yield the entries of `rows` in batches of whole rows. Only a longer row is split."""
        lengths = np.array([_vector(part.length, rows) for part in sums], dtype=np.int64)
        edges = np.append(0, lengths.sum(axis=0).cumsum())
        start = 0
        while start < len(rows):
            stop = int(np.searchsorted(edges, edges[start] + BATCH_SIZE, "right")) - 1
            if stop > start:
                yield self._whole_rows(sums, rows[start:stop], lengths[:, start:stop])
            else:
                stop = start + 1
                yield from self._split_row(sums, rows[start:stop], lengths[:, start])
            start = stop

    def _whole_rows(self, sums: Sequence[Sum], rows: Indices, lengths: Indices) -> Entries:
        if np.all(lengths == lengths[:, :1]):
            return self._equal_rows(sums, rows, lengths[:, 0])
        owner = np.tile(np.arange(len(sums), dtype=np.int8), len(rows)).repeat(lengths.T.ravel())
        columns, values = np.empty(len(owner), np.int64), np.empty(len(owner))
        for number, (part, length) in enumerate(zip(sums, lengths, strict=True)):
            position = np.arange(length.sum())
            position -= (length.cumsum() - length).repeat(length)
            slots = owner == number
            columns[slots], values[slots] = self._terms(part, rows.repeat(length), position)
        return Entries(rows.repeat(lengths.sum(axis=0)), columns, values)

    def _equal_rows(self, sums: Sequence[Sum], rows: Indices, lengths: Indices) -> Entries:
        """Evaluate rows of equal lengths as a rectangle, so that broadcasting shares the work."""
        shape = len(rows), lengths.sum()
        columns, values = np.empty(shape, np.int64), np.empty(shape)
        for part, length, stop in zip(sums, lengths, lengths.cumsum(), strict=True):
            slots = np.s_[:, stop - length : stop]
            columns[slots], values[slots] = self._terms(part, rows[:, None], np.arange(length))
        return Entries(rows.repeat(shape[1]), columns.ravel(), values.ravel())

    def _split_row(self, sums: Sequence[Sum], row: Indices, lengths: Indices) -> Iterator[Entries]:
        for part, length in zip(sums, lengths, strict=True):
            for position in spans(length):
                columns, values = self._terms(part, row, position)
                yield Entries(row.repeat(len(position)), columns, np.full(len(position), values))

    def _terms(self, part: Sum, row: Indices, position: Indices) -> tuple[Indices, Vector]:
        index = part.index(row, position)
        values = _at(part.coefficient, row, position) / self._column_scale(part.variables, index)
        return self._first_column[part.variables] + index, values

    def _row_scale(self, block: Constraints, rows: Indices) -> Vector:
        if not self._normalize:
            return np.ones(len(rows))
        bounds = np.abs([_vector(block.lower, rows), _vector(block.upper, rows)])
        return _magnitude_or_one(np.where(np.isinf(bounds), 0.0, bounds).max(axis=0))

    def _column_scale(self, block: Variables, index: Indices) -> Vector | float:
        return _magnitude_or_one(_at(block.cost, index)) if self._normalize else 1.0


def _at(formula: PerMember | PerEntry, *indices: Indices) -> Any:
    return formula(*indices) if callable(formula) else formula


def _vector(formula: PerMember, index: Indices) -> Vector:
    return np.full(len(index), _at(formula, index), dtype=np.float64)


def _magnitude_or_one(values: Vector) -> Vector:
    return np.abs(values) if np.all(values) else np.where(values == 0, 1.0, np.abs(values))
