"""A stored instance whose rows or columns may be identified by keys, read as checked batches."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from cluster_pdlp.formats.parquet.files import Folder, RowGroup, is_numeric, stream
from cluster_pdlp.formats.parquet.instance import FIELDS, Contents
from cluster_pdlp.formats.parquet.keys import Keys, holds_strings, partition_number, shown
from cluster_pdlp.formats.parquet.tables import floats, names_of
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.tables import ID_COLUMNS


class KeyedInstance:
    """An instance's tables before their keys are numbered. Keys are given as text.

    A record's position is its place in its table, with the files in order of their paths.
    """

    def __init__(self, path: StoragePath) -> None:
        self.path = path
        self.manifest, self.matrix, rows, columns = Contents.scan(path, keyed=True)
        self.tables: dict[Kind, Folder] = {"row": rows, "column": columns}
        self._strings = {
            kind: holds_strings(ID_COLUMNS[kind], [table, self.matrix])
            for kind, table in self.tables.items()
        }
        self.numbered = {kind: self._is_numbered(kind) for kind in self.tables}

    def is_ordinary(self) -> bool:
        """Whether this instance needs no numbering, as far as is known with the matrix unread."""
        folders = self.matrix, *self.tables.values()
        stored = (types for folder in folders for types in folder.key_types.values())
        return (
            all(self.numbered.values())
            and all(is_numeric(kind) for types in stored for kind in types.values())
            and not any(map(self._is_out_of_range, self.matrix.groups))
        )

    def lines(self, kind: Kind) -> Iterator[dict[str, Any]]:
        """Yield the rows or the columns in order of position: `key`, `name` and their fields."""
        columns = [ID_COLUMNS[kind], *FIELDS[kind], "name"]
        for file, batch in stream(self.tables[kind].groups, columns):
            keys = self._keys(kind, batch, file)
            fields = {name: floats(batch[name], name, {kind: keys}, file) for name in FIELDS[kind]}
            names = names_of(batch, file)
            with file.reading():
                names.validate(full=True)  # DuckDB takes only valid UTF-8
            yield {"key": keys.text, "name": names, **fields}

    def entries(self) -> Iterator[dict[str, Any]]:
        """Yield the matrix in order of position: `row_key`, `column_key` and `value`."""
        for file, batch in stream(self.matrix.groups, ["row", "col", "value"]):
            keys = {kind: self._keys(kind, batch, file) for kind in self.tables}
            values = floats(batch["value"], "value", keys, file)
            yield {"row_key": keys["row"].text, "column_key": keys["column"].text, "value": values}

    def label(self, kind: Kind, key: str) -> str:
        """Describe a row or a column for a message, by its key."""
        return f"{kind} {shown(key, self._strings[kind])}"

    def _keys(self, kind: Kind, batch: Any, file: StoragePath) -> Keys:
        return Keys(batch[ID_COLUMNS[kind]], ID_COLUMNS[kind], self._strings[kind], file)

    def _is_numbered(self, kind: Kind) -> bool:
        """Whether the keys in the table of rows or of columns are the numbers 0 to n − 1."""
        if self._strings[kind]:
            return False
        table = self.tables[kind]
        seen = np.zeros(table.length, bool)
        for file, batch in stream(table.groups, [ID_COLUMNS[kind]]):
            text = self._keys(kind, batch, file).text
            try:
                numbers = text.cast(pa.uint64()).to_numpy()
            except pa.ArrowInvalid:  # negative, or huge
                return False
            if numbers.max() >= len(seen):
                return False
            seen[numbers] = True
        return bool(seen.all())

    def _is_out_of_range(self, group: RowGroup) -> bool:
        """Whether the statistics or the path of a part of the matrix show an unlisted number."""
        for kind, name in ID_COLUMNS.items():
            numbers: tuple[int, ...] = group.ranges.get(kind, ())
            if isinstance(text := group.implied.get(name), str):
                numbers = (partition_number(text, name, group.file),)
            if any(number < 0 or number >= self.tables[kind].length for number in numbers):
                return True
        return False


def file_at(folder: Folder, position: int) -> StoragePath:
    """Find the file that holds the record at `position` of a table."""
    ends = np.cumsum([group.length for group in folder.groups])
    return folder.groups[np.searchsorted(ends, position, "right")].file
