"""A stored instance. Opening one reads only the manifest and the files' footers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import scipy.sparse

from cluster_pdlp.formats.parquet.files import Folder
from cluster_pdlp.formats.parquet.manifest import Manifest
from cluster_pdlp.formats.parquet.tables import ParquetTable, read_entries
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import Entries, Header, Kind, Locate, whole
from cluster_pdlp.model.names import Names, named_label
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.tables import packed_names

FOLDERS: dict[Kind, str] = {"row": "rows", "column": "columns"}
FIELDS: dict[Kind, tuple[str, ...]] = {
    "row": ("lower", "upper"),
    "column": ("cost", "lower", "upper"),
}


class Contents(NamedTuple):
    """The manifest and the three tables in an instance's folder."""

    manifest: Manifest
    matrix: Folder
    rows: Folder
    columns: Folder

    @classmethod
    def scan(cls, path: StoragePath, keyed: bool = False) -> "Contents":
        """Read the manifest and the footers, and check that they agree. `keyed` admits keys."""
        manifest = Manifest.read(path)
        if not manifest.complete:
            raise InputError(f"{path} is still being written, or its writer did not finish")
        matrix = Folder.scan(path / "matrix", ["row", "col", "value"], keyed)
        rows = Folder.scan(path / "rows", ["row", *FIELDS["row"]], keyed)
        columns = Folder.scan(path / "columns", ["col", *FIELDS["column"]], keyed)
        for key, folder in [("rows", rows), ("columns", columns), ("nonzeros", matrix)]:
            if (claimed := getattr(manifest, key)) not in (None, folder.length):
                raise InputError(
                    f"{path / 'manifest.json'} claims {claimed} {key}, but {folder.path} holds "
                    f"{folder.length}; a file is missing, or is there twice"
                )
        return cls(manifest, matrix, rows, columns)


@dataclass(frozen=True)
class ParquetShare:
    """The part of a Parquet instance that one shard reads; a `Share`."""

    header: Header
    matrix: Folder
    rows: ParquetTable
    columns: ParquetTable

    def entries(self, locate: Locate | None = None, fields: int = 3) -> Iterator[Entries]:
        groups = self.matrix.share(self.rows.rank, self.rows.count, locate)
        return read_entries(groups, self.header, fields)

    def quadratic_entries(self) -> Iterator[Entries]:
        return iter(())

    def factor_entries(self) -> Iterator[Entries]:
        return iter(())


class ParquetInstance:
    """An `Instance` stored as a folder of Parquet tables, which the shards read themselves."""

    def __init__(self, path: StoragePath, source: str | None = None) -> None:
        manifest, self._matrix, rows, columns = Contents.scan(path)
        self.path = path
        self.name = manifest.name
        self.tables: dict[Kind, ParquetTable] = {
            "row": ParquetTable(rows, "row", rows.length, FIELDS["row"]),
            "column": ParquetTable(columns, "column", columns.length, FIELDS["column"]),
        }
        sizes = rows.length, columns.length, self._matrix.length
        self.header = Header(source or str(path), *sizes, manifest.offset, manifest.maximize)

    def shares(self, count: int) -> Iterator[ParquetShare]:
        for rank in range(count):
            tables = (table.share(rank, count) for table in self.tables.values())
            yield ParquetShare(self.header, self._matrix, *tables)

    def label(self, kind: Kind, index: int) -> str:
        return named_label(kind, index, self.some_names(kind, [index]).get(index))

    def names(self, kind: Kind) -> pa.Array | None:
        """Read the names of all rows or all columns in order, if any has one. Some may be null."""
        return self.tables[kind].all_names()

    @property
    def name_source(self) -> Callable[[Kind], pa.Array | None]:
        """A function that reads the row or column names when a result asks for them."""
        return self.names

    def some_names(self, kind: Kind, indices: Sequence[int]) -> dict[int, str | None]:
        """Read the names of the rows or columns at `indices`."""
        return self.tables[kind].some_names(indices)

    def to_problem(self) -> Problem:
        """Read the whole instance into memory."""
        header, (share,) = self.header, self.shares(1)
        row_bounds = whole(share.rows, "row", header.rows)
        cost, *column_bounds = whole(share.columns, "column", header.columns)
        nothing = Entries(np.empty(0, int), np.empty(0, int), np.empty(0))
        rows, columns, values = map(np.concatenate, zip(nothing, *share.entries(), strict=True))
        return Problem(
            cost,
            scipy.sparse.coo_array((values, (rows, columns)), (header.rows, header.columns)),
            row_bounds[0],
            row_bounds[1],
            column_bounds[0],
            column_bounds[1],
            header.offset,
            header.maximize,
            row_names=_from_arrow(self.names("row")),
            col_names=_from_arrow(self.names("column")),
            name=self.name,
        )


def _from_arrow(names: pa.Array | None) -> Names | None:
    return None if names is None else packed_names(names)
