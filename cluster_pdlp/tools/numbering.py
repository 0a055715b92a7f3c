"""Numbering the rows and columns of a keyed instance, by joins that spill to disk."""

import warnings

from cluster_pdlp.formats.parquet.instance import FIELDS, FOLDERS
from cluster_pdlp.formats.parquet.keyed import KeyedInstance, file_at
from cluster_pdlp.formats.parquet.writer import InstanceWriter
from cluster_pdlp.model.errors import InputError, InputWarning
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.options import Location
from cluster_pdlp.tools.scratch_database import ScratchDatabase, scratch_database


def write_numbered(keyed: KeyedInstance, target: Location) -> None:
    """Write `keyed` as an ordinary instance, numbered in the order of its tables' records."""
    manifest = keyed.manifest
    writer = InstanceWriter(
        target, maximize=manifest.maximize, offset=manifest.offset, name=manifest.name
    )
    with writer, scratch_database() as database:
        for kind in keyed.tables:
            fields = ", ".join(f"{field} DOUBLE" for field in FIELDS[kind])
            database.load(FOLDERS[kind], f"key TEXT, name TEXT, {fields}", keyed.lines(kind))
            if not keyed.numbered[kind]:
                _require_unique_keys(database, keyed, kind)
                _warn_of_replaced_names(database, keyed, kind)
            _write_lines(database, keyed, kind, writer)
        database.load("matrix", "row_key TEXT, column_key TEXT, value DOUBLE", keyed.entries())
        for kind in keyed.tables:
            _number_entries(database, keyed, kind)
        _write_entries(database, writer)


def _number(keyed: KeyedInstance, kind: Kind) -> str:
    """Return the SQL expression for the number of a row or a column in its table."""
    return f"{FOLDERS[kind]}.{'key::BIGINT' if keyed.numbered[kind] else 'position'}"


def _require_unique_keys(database: ScratchDatabase, keyed: KeyedInstance, kind: Kind) -> None:
    if repeated := database.first(
        f"""SELECT key, min(position) AS earliest, max(position) FROM {FOLDERS[kind]}
            GROUP BY key HAVING count(*) > 1 ORDER BY earliest"""
    ):
        key, *positions = repeated
        files = dict.fromkeys(str(file_at(keyed.tables[kind], each)) for each in positions)
        raise InputError(
            f"{' and '.join(files)}: {keyed.label(kind, key)} is repeated; "
            f"each {kind} must be listed exactly once"
        )


def _warn_of_replaced_names(database: ScratchDatabase, keyed: KeyedInstance, kind: Kind) -> None:
    query = f"SELECT key, name FROM {FOLDERS[kind]} WHERE name <> key ORDER BY position"
    if replaced := database.first(query):
        key, name = replaced
        warnings.warn(
            f"{keyed.tables[kind].path}: the keys become the names, so the column 'name' is left "
            f"out; {keyed.label(kind, key)} had the name {name!r}",
            InputWarning,
            stacklevel=2,
        )


def _write_lines(
    database: ScratchDatabase, keyed: KeyedInstance, kind: Kind, writer: InstanceWriter
) -> None:
    """Write the rows or the columns in order of number."""
    name = "name" if keyed.numbered[kind] else "key"
    add = writer.add_rows if kind == "row" else writer.add_columns
    fields = FIELDS[kind]
    query = (
        f"SELECT {name}, {', '.join(fields)} FROM {FOLDERS[kind]} ORDER BY {_number(keyed, kind)}"
    )
    for batch in database.batches(query):
        add(**{field: batch[field].to_numpy() for field in fields}, names=batch[name])


def _number_entries(database: ScratchDatabase, keyed: KeyedInstance, kind: Kind) -> None:
    """Replace the matrix's keys of rows, or of columns, by their numbers.

    Both joins and the sort in one query would compete for memory, and can run out of it.
    """
    join = f"JOIN {FOLDERS[kind]} ON {kind}_key = key"
    database.run(
        f"""CREATE TABLE joined AS
            SELECT matrix.* EXCLUDE ({kind}_key), {_number(keyed, kind)} AS {kind}_number
            FROM matrix {join}"""
    )
    if database.first("SELECT count(*) FROM joined") != (keyed.matrix.length,):
        absent = database.first(
            f"SELECT {kind}_key, matrix.position FROM matrix ANTI {join} ORDER BY matrix.position"
        )
        assert absent, "unique keys cannot multiply the entries"
        key, position = absent
        raise InputError(
            f"{file_at(keyed.matrix, position)}: {keyed.label(kind, key)} is not in "
            f"{keyed.tables[kind].path}; add it there, or remove its entries"
        )
    database.run(
        f"DROP TABLE {FOLDERS[kind]}; DROP TABLE matrix; ALTER TABLE joined RENAME TO matrix"
    )


def _write_entries(database: ScratchDatabase, writer: InstanceWriter) -> None:
    """Write the matrix by row and column. Repeated entries keep their order, and so their sum."""
    numbers = "row_number, column_number"
    query = f"SELECT {numbers}, value FROM matrix ORDER BY {numbers}, position"
    for batch in database.batches(query):
        writer.add_entries(*(column.to_numpy() for column in batch.columns))
