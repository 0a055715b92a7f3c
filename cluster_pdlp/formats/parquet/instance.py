"""A stored instance.

Opening one reads the manifest, the footers, and at most F's row numbers and the marks of integers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from cluster_pdlp.formats.parquet.contents import Contents
from cluster_pdlp.formats.parquet.files import Folder, RowGroup
from cluster_pdlp.formats.parquet.quadratic import count_factor_rows, read_factor, read_quadratic
from cluster_pdlp.formats.parquet.tables import FIELDS, ParquetTable, read_entries
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.model.in_memory import gathered
from cluster_pdlp.model.instance import Entries, Header, Kind, Locate, whole
from cluster_pdlp.model.names import Names, named_label
from cluster_pdlp.model.problem import Problem, mirrored
from cluster_pdlp.model.reading import DEFAULT_READING, Reading
from cluster_pdlp.model.tables import packed_names

FOLDERS: dict[Kind, str] = {"row": "rows", "column": "columns"}
ALL_FOLDERS = "matrix", *FOLDERS.values(), "quadratic", "factor"


@dataclass(frozen=True)
class ParquetShare:
    """The part of a Parquet instance that one shard reads; a `Share`."""

    header: Header
    matrix: Folder
    rows: ParquetTable
    columns: ParquetTable
    quadratic: Sequence[RowGroup] = ()
    factor: Sequence[RowGroup] = ()

    def entries(self, locate: Locate | None = None, fields: int = 3) -> Iterator[Entries]:
        groups = self.matrix.share(self.rows.rank, self.rows.count, locate)
        return read_entries(groups, self.header, fields)

    def quadratic_entries(self) -> Iterator[Entries]:
        return read_quadratic(self.quadratic, self.header)

    def factor_entries(self) -> Iterator[Entries]:
        return read_factor(self.factor, self.header)


class ParquetInstance:
    """An `Instance` stored as a folder of Parquet tables, which the shards read themselves."""

    def __init__(
        self, path: StoragePath, source: str | None = None, reading: Reading = DEFAULT_READING
    ) -> None:
        contents = Contents.scan(path, reading)
        manifest, self._matrix, rows, columns, self._quadratic, self._factor, marks = contents
        self.caveats = contents.caveats
        self.path = path
        self.name = manifest.name
        self.tables: dict[Kind, ParquetTable] = {
            "row": ParquetTable(rows, "row", rows.length, FIELDS["row"]),
            "column": ParquetTable(
                columns, "column", columns.length, FIELDS["column"], integer_fields=marks
            ),
        }
        self.header = Header(
            source or str(path),
            rows=rows.length,
            columns=columns.length,
            nonzeros=self._matrix.length,
            offset=manifest.offset,
            maximize=manifest.maximize,
            quadratic_nonzeros=self._quadratic.length,
            factor_rows=count_factor_rows(self._factor, manifest.factor_rows, columns.length),
            factor_nonzeros=self._factor.length,
        )

    def shares(self, count: int) -> Iterator[ParquetShare]:
        for rank in range(count):
            rows, columns = (table.share(rank, count) for table in self.tables.values())
            term = (folder.share(rank, count, None) for folder in (self._quadratic, self._factor))
            yield ParquetShare(self.header, self._matrix, rows, columns, *term)

    def label(self, kind: Kind, index: int) -> str:
        return named_label(kind, index, self.some_names(kind, [index]).get(index))

    def names(self, kind: Kind) -> pa.Array | None:
        """Read the names of all rows or all columns in order, if any has one. Some may be null."""
        return self.tables[kind].all_names()

    def some_names(self, kind: Kind, indices: Sequence[int]) -> dict[int, str | None]:
        """Read the names of the rows or columns at `indices`."""
        return self.tables[kind].some_names(indices)

    def to_problem(self) -> Problem:
        """Read the whole instance into memory."""
        header, (share,) = self.header, self.shares(1)
        row_lower, row_upper = whole(share.rows, "row", header.rows)
        cost, col_lower, col_upper = whole(share.columns, "column", header.columns)
        triangle = gathered(share.quadratic_entries(), header.columns, header.columns).tocsr()
        return Problem(
            cost,
            gathered(share.entries(), header.rows, header.columns),
            row_lower,
            row_upper,
            col_lower,
            col_upper,
            header.offset,
            header.maximize,
            row_names=_from_arrow(self.names("row")),
            col_names=_from_arrow(self.names("column")),
            name=self.name,
            Q=mirrored(triangle),
            F=gathered(share.factor_entries(), header.factor_rows, header.columns),
            relaxed=self.caveats.relaxed,
            warnings=self.caveats.warnings,
        )


def _from_arrow(names: pa.Array | None) -> Names | None:
    return None if names is None else packed_names(names)
