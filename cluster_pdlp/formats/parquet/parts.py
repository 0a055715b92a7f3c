"""Writing a table batch by batch, as Parquet files of bounded size."""

from collections.abc import Sequence
from contextlib import ExitStack
from types import TracebackType
from typing import Any, Self

import pyarrow as pa
import pyarrow.parquet as pq

from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.model.tables import ID_COLUMNS

GROUP_LENGTH = 1 << 20
_GROUPS_PER_FILE = 16


class PartWriter:
    """A context that writes a table to a folder, batch by batch, as numbered Parquet files.

    It writes at least one file, so that even an empty table has its columns. If the context ends
    with an exception, the file in progress is dropped.
    """

    def __init__(
        self, folder: StoragePath, columns: Sequence[str], rank: int = 0, compression: str = "zstd"
    ) -> None:
        self._compression = compression
        self._folder = folder
        self._rank = rank
        self._schema = schema_of(columns)
        self._pending = self._schema.empty_table()
        self._open = ExitStack()
        self._groups = 0
        self.length = 0

    def write(self, *arrays: Any) -> None:
        """Append a batch, given as one array per column. The arrays must not change afterwards."""
        self.length += len(arrays[0])
        self._pending = pa.concat_tables(
            [self._pending, pa.table(list(arrays), schema=self._schema)]
        )
        while len(self._pending) >= GROUP_LENGTH:
            self._write_group()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        with self._open:
            if error:
                self._open.__exit__(kind, error, trace)
            elif len(self._pending) or not self._groups:
                self._write_group()

    def _write_group(self) -> None:
        number, position = divmod(self._groups, _GROUPS_PER_FILE)
        if position == 0:
            self._open.close()
            self._path = self._folder / f"part-{self._rank:05}-{number:05}.parquet"
            self._writer = self._start(self._open.enter_context(self._path.create()))
            self._open.enter_context(self._writer)
        with self._path.writing():
            self._writer.write_table(self._pending[:GROUP_LENGTH], GROUP_LENGTH)
        self._pending = self._pending[GROUP_LENGTH:]
        self._groups += 1

    def _start(self, file: Any) -> pq.ParquetWriter:
        ids = [name for name in self._schema.names if name in ID_COLUMNS.values()]
        return pq.ParquetWriter(
            file,
            self._schema,
            compression=self._compression,
            use_dictionary=False,
            column_encoding=dict.fromkeys(ids, "DELTA_BINARY_PACKED"),
            write_statistics=ids,
            write_page_checksum=True,
        )


def schema_of(columns: Sequence[str]) -> pa.Schema:
    """Make the Arrow schema of a stored table, in which a column's name decides its type."""
    return pa.schema(map(_field, columns))


def _field(column: str) -> pa.Field:
    """Type a column by its name. Only `name` admits nulls, which halve the speed of reading."""
    if column == "name":
        return pa.field(column, pa.large_string())
    if column == "basis":
        return pa.field(column, pa.int8(), False)
    return pa.field(column, pa.int64() if column in ID_COLUMNS.values() else pa.float64(), False)
