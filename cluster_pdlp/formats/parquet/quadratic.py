"""Checked batches from the tables of a quadratic objective: Q's lower triangle, and F."""

from collections.abc import Iterator, Sequence

from cluster_pdlp.formats.parquet.files import Folder, RowGroup, stream
from cluster_pdlp.formats.parquet.implied import CONVERT_KEYS
from cluster_pdlp.formats.parquet.tables import ENTRY_COLUMNS, floats, ids_of, whole_numbers
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.model.arrays import Indices, first
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import Entries, Header

_SPARE_FACTOR_ROWS = 1 << 20


def read_quadratic(groups: Sequence[RowGroup], header: Header) -> Iterator[Entries]:
    """Yield the checked entries of Q in `groups`, whose row and col are both column numbers."""
    for file, batch in stream(groups, ENTRY_COLUMNS):
        rows, columns = (
            ids_of(batch[name], "column", header.columns, file, name) for name in ("row", "col")
        )
        require_lower_triangle(rows, columns, file)
        values = floats(batch["value"], "value", {"row": rows, "column": columns}, file)
        yield Entries(rows, columns, values)


def read_factor(groups: Sequence[RowGroup], header: Header) -> Iterator[Entries]:
    """Yield the checked entries of F in `groups`."""
    for file, batch in stream(groups, ENTRY_COLUMNS):
        rows = whole_numbers(batch["row"], "row", "row", file)
        if (bad := first((rows < 0) | (rows >= header.factor_rows))) is not None:
            raise InputError(
                f"{file}: row {rows[bad]} is out of range. The factor's rows are numbered from 0, "
                f"and factor_rows is {header.factor_rows}"
            )
        columns = ids_of(batch["col"], "column", header.columns, file)
        values = floats(batch["value"], "value", {"row": rows, "column": columns}, file)
        yield Entries(rows, columns, values)


def require_lower_triangle(rows: Indices, columns: Indices, path: StoragePath) -> None:
    """Raise an `InputError` that names `path` if an entry of Q lies above the diagonal."""
    if (bad := first(rows < columns)) is not None:
        raise InputError(
            f"{path}: the entry of Q at row {rows[bad]}, col {columns[bad]} is above the diagonal. "
            "Give the lower triangle alone: of a whole symmetric matrix keep the entries with "
            "row >= col, and of an upper triangle swap row and col"
        )


def most_factor_rows(nonzeros: int, columns: int) -> int:
    """The most rows that a factor may have. An empty row takes memory as any other does."""
    return nonzeros + columns + _SPARE_FACTOR_ROWS


def count_factor_rows(factor: Folder, claimed: int | None, columns: int) -> int:
    """Return the `claimed` number of F's rows, or else one more than its greatest row number."""
    if not factor.length:
        return 0
    count, source = claimed, f"{factor.path}: the manifest's factor_rows is {claimed}"
    if count is None:
        greatest, file = max(_row_extremes(factor), key=lambda found: abs(found[0]))
        count, source = greatest + 1, f"{file}: row {greatest} is out of range"
    most = most_factor_rows(factor.length, columns)
    if not 0 < count <= most:
        raise InputError(
            f"{source}. The factor's rows are numbered from 0, and with {factor.length} entries it "
            f"may have 1 to {most}. {CONVERT_KEYS}"
        )
    return count


def _row_extremes(factor: Folder) -> Iterator[tuple[int, StoragePath]]:
    """Yield the least and the greatest row of each part, which is read if it has no statistics."""
    for group in factor.groups:
        yield from ((row, group.file) for row in group.ranges.get("row", ()))
    unknown = [group for group in factor.groups if "row" not in group.ranges]
    for file, batch in stream(unknown, ["row"]):
        rows = whole_numbers(batch["row"], "row", "row", file)
        yield from ((int(row), file) for row in (rows.min(), rows.max()))
