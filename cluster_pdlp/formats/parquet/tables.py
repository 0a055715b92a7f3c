"""Checked NumPy batches from Parquet columns of any numeric type."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from cluster_pdlp.formats.parquet.files import Folder, RowGroup, stream
from cluster_pdlp.formats.parquet.implied import CONVERT_KEYS
from cluster_pdlp.formats.parquet.integrality import binary_columns
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.model.arrays import Indices, Vector, first, widen_huge_bounds
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import Entries, Header, Kind, Listing, Locate
from cluster_pdlp.model.tables import ID_COLUMNS

ENTRY_COLUMNS = "row", "col", "value"
FIELDS: dict[Kind, tuple[str, ...]] = {
    "row": ("lower", "upper"),
    "column": ("cost", "lower", "upper"),
}
NO_BOUND = {"lower": -np.inf, "upper": np.inf}


@dataclass(frozen=True)
class ParquetTable:
    """A stored `Table` of `size` rows or columns, or part `rank` of `count` of one."""

    folder: Folder
    kind: Kind
    size: int
    fields: tuple[str, ...]
    finite: bool = True  # whether a field that is no bound must be finite
    rank: int = 0
    count: int = 1
    integer_fields: tuple[str, ...] = ()  # that mark the columns which are relaxed

    def share(self, rank: int, count: int) -> "ParquetTable":
        """Return the part of this table that shard `rank` of `count` reads."""
        return replace(self, rank=rank, count=count)

    def batches(self, locate: Locate | None = None) -> Iterator[Listing]:
        groups = self.folder.share(self.rank, self.count, locate)
        for file, ids, batch in self._stream(groups, self.fields + self.integer_fields):
            where = {self.kind: ids}
            fields = {
                name: floats(batch[name], name, where, file, self.finite) for name in self.fields
            }
            yield Listing(ids, tuple(relaxed(fields, batch, self.integer_fields).values()))

    def names(self, locate: Locate | None = None) -> Iterator[tuple[Indices, pa.Array]]:
        """Yield this part's row or column numbers with their names, batch by batch."""
        groups = self.folder.share(self.rank, self.count, locate)
        for file, ids, batch in self._stream(groups, ["name"]):
            yield ids, names_of(batch, file)

    def all_names(self) -> pa.Array | None:
        """Read all names in order of number, or None if there are none. Some may be null."""
        if not self.folder.named or not self.size:
            return None
        ids, names = zip(*self.names(), strict=True)
        ordered = pa.concat_arrays(names).take(np.argsort(np.concatenate(ids)))
        return None if ordered.null_count == len(ordered) else ordered

    def some_names(self, indices: Sequence[int]) -> dict[int, str | None]:
        """Read the names at `indices`, from only the row groups that may hold them."""
        found = self._find(indices) if self.folder.named else ()
        return {index: name for _, index, name in found}

    def where(self, index: int) -> str:
        files = dict.fromkeys(str(file) for file, _, _ in self._find([index]))
        return " and ".join(files) or str(self.folder.path)

    def _find(self, indices: Sequence[int]) -> Iterator[tuple[StoragePath, int, str | None]]:
        def may_hold(group: RowGroup) -> bool:
            least, greatest = group.ranges.get(self.kind, (0, self.size))
            return any(least <= index <= greatest for index in indices)

        for file, ids, batch in self._stream(list(filter(may_hold, self.folder.groups)), ["name"]):
            for position in np.flatnonzero(np.isin(ids, indices, kind="sort")):
                yield file, int(ids[position]), names_of(batch, file)[position].as_py()

    def _stream(
        self, groups: Sequence[RowGroup], columns: Sequence[str]
    ) -> Iterator[tuple[StoragePath, Indices, Any]]:
        for file, batch in stream(groups, [ID_COLUMNS[self.kind], *columns]):
            yield file, ids_of(batch[ID_COLUMNS[self.kind]], self.kind, self.size, file), batch


def read_entries(groups: Sequence[RowGroup], header: Header, fields: int) -> Iterator[Entries]:
    """Yield the checked matrix entries in `groups`: the first `fields` of row, col and value."""
    for file, batch in stream(groups, ENTRY_COLUMNS[:fields]):
        rows = ids_of(batch["row"], "row", header.rows, file)
        columns = ids_of(batch["col"], "column", header.columns, file) if fields > 1 else rows[:0]
        where: dict[Kind, Indices] = {"row": rows, "column": columns}
        values = floats(batch["value"], "value", where, file) if fields > 2 else np.empty(0)
        yield Entries(rows, columns, values)


def ids_of(column: pa.Array, kind: Kind, size: int, file: StoragePath, name: str = "") -> Indices:
    """Convert a column to row or column numbers, and check that they lie in [0, `size`).

    The column's `name` is needed only if it is not the usual one for `kind`.
    """
    ids = whole_numbers(column, name or ID_COLUMNS[kind], kind, file)
    if len(ids) and ids.view(np.uint64).max() >= size:
        raise InputError(
            f"{file}: {kind} {ids[ids.view(np.uint64).argmax()]} is out of range. There are {size} "
            f"{kind}s, numbered from 0; is one missing from their table? {CONVERT_KEYS}"
        )
    return ids


def whole_numbers(column: pa.Array, name: str, kind: Kind, file: StoragePath) -> Indices:
    """Convert the column `name` to row or column numbers, whatever their range."""
    if column.null_count:
        raise InputError(f"{file}: column {name!r} has a null; expected a {kind} number")
    try:
        return (column if column.type == pa.int64() else column.cast(pa.int64())).to_numpy()
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise InputError(
            f"{file}: column {name!r} must hold whole numbers: {error}. {CONVERT_KEYS}"
        ) from None


def floats(
    column: pa.Array,
    name: str,
    where: Mapping[Kind, Indices | Sequence[str]],
    file: StoragePath,
    finite: bool = True,
) -> Vector:
    """Convert the column `name` to checked doubles. In a bound, a null or huge value is infinite.

    `where` holds the row or column of each value, by number or by key, for error messages.
    """
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.string())  # a direct cast can be off in the last place
    if column.type != pa.float64():
        column = column.cast(pa.float64(), safe=False)
    if name in NO_BOUND and column.null_count:
        column = column.fill_null(NO_BOUND[name])
    values = column.to_numpy(zero_copy_only=False)
    if name in NO_BOUND:
        values = widen_huge_bounds(values)
        bad = np.isnan(values) | (values == -NO_BOUND[name])
        expected = f"a magnitude below 1e20, or null or {NO_BOUND[name]} for no bound"
    else:
        bad, expected = ~np.isfinite(values if finite else values[:0]), "a finite number"
    if (position := first(bad)) is not None:
        entry = ", ".join(f"{kind} {ids[position]}" for kind, ids in where.items())
        found = values[position] if column[position].is_valid else "null"
        raise InputError(f"{file}: {name} is {found} at {entry}; expected {expected}")
    return values


def relaxed(
    fields: dict[str, Vector], batch: Any, integer_fields: tuple[str, ...]
) -> dict[str, Vector]:
    """Return the `fields` of a batch of columns, with a binary column's bounds within [0, 1]."""
    if not integer_fields:
        return fields
    binary, lower, upper = binary_columns(batch, integer_fields), fields["lower"], fields["upper"]
    return fields | {
        "lower": np.where(binary, np.maximum(lower, 0), lower),
        "upper": np.where(binary, np.minimum(upper, 1), upper),
    }


def names_of(batch: Any, file: StoragePath) -> pa.Array:
    """Return the names in a record batch as strings, which are null if it has none."""
    if "name" not in batch.schema.names:
        return pa.nulls(len(batch), pa.large_string())
    with file.reading():
        return batch["name"].cast(pa.large_string())
