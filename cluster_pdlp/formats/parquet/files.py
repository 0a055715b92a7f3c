"""A folder of Parquet files as one table, whose row groups can be dealt out and streamed."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from cluster_pdlp.formats.parquet.implied import (
    Implied,
    as_array,
    bounds_of,
    implied_columns,
    keys_advice,
    part_of,
)
from cluster_pdlp.formats.parquet.listing import Partition, table_files
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.model import instance
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import Kind, Locate
from cluster_pdlp.model.names import quoted
from cluster_pdlp.model.tables import ID_COLUMNS

_FOOTERS_AT_ONCE = 16
_COLUMNS_SHOWN = 30
READ_BYTES = 1 << 23  # the reader's buffer, which bounds the memory for a row group of any size


class RowGroup(NamedTuple):
    """A row group of a Parquet file: the unit of reading that is assigned to a shard."""

    file: StoragePath
    number: int
    length: int
    ranges: dict[Kind, tuple[int, int]]  # the least and the greatest id, where statistics say
    implied: dict[str, Implied]  # the columns that the file has but does not store


class _Footer(NamedTuple):
    """What a `Folder` keeps of one file's footer."""

    groups: list[RowGroup]
    named: bool
    key_types: dict[str, pa.DataType]
    fields: set[str]


@dataclass(frozen=True)
class Folder:
    """A folder of Parquet files, seen as one table made of their row groups."""

    path: StoragePath
    groups: tuple[RowGroup, ...]
    named: bool  # whether any file has the column `name`
    # For each file that stores a column of keys, that column's type.
    key_types: dict[StoragePath, dict[str, pa.DataType]] = field(
        default_factory=dict, compare=False
    )
    fields: frozenset[str] = frozenset()  # that any file has

    @classmethod
    def scan(cls, path: StoragePath, required: Sequence[str], keyed: bool = False) -> "Folder":
        """Read a folder's footers, and check that each file has the `required` numeric columns.

        If `keyed`, the columns `row` and `col` hold keys, which may have any type.
        """
        if (found := cls.scan_if_present(path, required, keyed)) is None:
            raise InputError(f"{path} is missing or holds no Parquet file")
        return found

    @classmethod
    def scan_if_present(
        cls, path: StoragePath, required: Sequence[str], keyed: bool = False
    ) -> "Folder | None":
        """Do as `scan`, but return None if there is no table at `path`."""
        keys = [name for name in required if keyed and name in ID_COLUMNS.values()]
        if (files := table_files(path)) is None:
            return None
        with ThreadPoolExecutor(_FOOTERS_AT_ONCE) as threads:
            footers = list(
                threads.map(lambda file: _read_footer(file, files[file], required, keys), files)
            )
        groups = tuple(group for footer in footers for group in footer.groups)
        types = zip(files, (footer.key_types for footer in footers), strict=True)
        named = any(footer.named for footer in footers)
        fields = frozenset(name for footer in footers for name in footer.fields)
        return cls(path, groups, named, {file: stored for file, stored in types if stored}, fields)

    @property
    def length(self) -> int:
        return sum(group.length for group in self.groups)

    def share(self, rank: int, count: int, locate: Locate | None) -> list[RowGroup]:
        """Choose the row groups that shard `rank` of `count` reads.

        A group goes to the shard that `locate` finds from its statistics, or else by an even split.
        """
        total, before, assigned = self.length, 0, []
        for group in self.groups:
            reader = locate(group.ranges) if locate and count > 1 else None
            if reader is None:
                reader = (before + group.length // 2) * count // total
            if reader == rank:
                assigned.append(group)
            before += group.length
        return assigned


def stream(groups: Sequence[RowGroup], columns: Sequence[str]) -> Iterator[tuple[StoragePath, Any]]:
    """Yield each record batch of `groups` with its file, in those of `columns` that it has."""
    for file, file_groups in groupby(groups, lambda group: group.file):
        with _opened(file) as parquet:
            present = [name for name in columns if name in parquet.schema_arrow.names]
            chosen = list(file_groups)
            if chosen[0].implied.keys().isdisjoint(columns):
                numbers = [group.number for group in chosen]
                batches = parquet.iter_batches(instance.BATCH_SIZE, numbers, present, False)
            else:
                batches = _with_implied(parquet, chosen, present, columns)
            for batch in batches:
                yield file, batch


def _with_implied(
    parquet: pq.ParquetFile, groups: Sequence[RowGroup], stored: list[str], columns: Sequence[str]
) -> Iterator[Any]:
    """Yield a file's record batches in its `stored` columns and the implied ones of `columns`."""
    for group in groups:
        start = 0
        for batch in parquet.iter_batches(instance.BATCH_SIZE, [group.number], stored, False):
            length = batch.num_rows
            arrays = {name: batch[name] for name in stored} | {
                name: as_array(part_of(column, start, length), length)
                for name, column in group.implied.items()
                if name in columns
            }
            yield pa.record_batch({name: arrays[name] for name in columns if name in arrays})
            start += length


@contextmanager
def _opened(file: StoragePath) -> Iterator[pq.ParquetFile]:
    with file.reading(), file.open() as source:
        try:
            parquet = pq.ParquetFile(
                source, buffer_size=READ_BYTES, pre_buffer=False, page_checksum_verification=True
            )
        except pa.ArrowInvalid as error:
            raise InputError(f"{file} is not Parquet, or has been cut short: {error}") from None
        yield parquet


def _read_footer(
    file: StoragePath, partition: Partition, required: Sequence[str], keys: Sequence[str]
) -> _Footer:
    """Check that a file has the `required` columns, numeric but for `keys`, and describe it."""
    with _opened(file) as parquet:
        schema, metadata = parquet.schema_arrow, parquet.metadata
        implied = implied_columns(file, partition, schema, metadata.num_rows, required, keys)
        for name in required:
            if name in implied:
                continue
            if schema.names.count(name) != 1:
                raise InputError(
                    f"{file} needs one column {name!r}; "
                    f"its columns are {', '.join(map(quoted, schema.names[:_COLUMNS_SHOWN]))}"
                )
            if name not in keys and not is_numeric(kind := schema.field(name).type):
                raise InputError(
                    f"{file}: column {name!r} holds {kind}; expected numbers{keys_advice(name)}"
                )
        groups, start = [], 0
        for number in range(metadata.num_row_groups):
            group = metadata.row_group(number)
            if (length := group.num_rows) > 0:
                parts = {name: part_of(column, start, length) for name, column in implied.items()}
                groups.append(RowGroup(file, number, length, _id_ranges(group, parts), parts))
                start += length
        stores_names = "name" in schema.names and not pa.types.is_null(schema.field("name").type)
        key_types = {name: schema.field(name).type for name in keys if name not in implied}
        named = stores_names or implied.get("name") is not None
        return _Footer(groups, named, key_types, {*schema.names, *implied})


def is_numeric(kind: pa.DataType) -> bool:
    """Whether a column of this type holds numbers, or nothing but nulls."""
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null
    return any(test(kind) for test in tests)


def _id_ranges(group: Any, implied: Mapping[str, Implied]) -> dict[Kind, tuple[int, int]]:
    columns = map(group.column, range(group.num_columns))
    statistics = {column.path_in_schema: column.statistics for column in columns}
    ranges = {}
    for kind, name in ID_COLUMNS.items():
        if (found := statistics.get(name)) and found.has_min_max and isinstance(found.min, int):
            ranges[kind] = found.min, found.max
        elif bounds := bounds_of(implied.get(name)):
            ranges[kind] = bounds
    return ranges
