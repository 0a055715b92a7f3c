"""A result's vectors by name, as a CSV file or a .sol file."""

import os
import warnings
from collections.abc import Iterator
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.jobs.results.folder import JobFolder
from cluster_pdlp.jobs.results.location import require_outside_tables
from cluster_pdlp.model.errors import InputError, InputWarning
from cluster_pdlp.model.names import quoted
from cluster_pdlp.model.options import Location
from cluster_pdlp.model.result import INFEASIBLE, Result, Status, Summary
from cluster_pdlp.model.tables import TableName

# A spreadsheet runs a cell that begins so, even in quotes. An apostrophe makes it text.
_FORMULA = r"^(\s*[=+\-@＝＋－＠]|[\t\r\n'])"


def export(result: Result | Location, target: Location, table: TableName = "primal") -> None:
    """Write a table of a `Result`, or of the job in a folder, to a file ending in .csv or .sol."""
    path = StoragePath.of(target)
    require_outside_tables(path)
    suffix = path.name.lower().rpartition(".")[2]
    if suffix not in ("csv", "sol"):
        raise InputError(f"{path}: the file's name must end in .csv or .sol")
    if suffix == "sol" and table != "primal":
        raise InputError(f"{path}: a .sol file holds only the primal table; write a .csv file")
    summary: Summary
    if isinstance(result, Result):
        summary, batches = result, iter([result.to_arrow(table)])
    elif isinstance(result, str | os.PathLike):
        folder = JobFolder(result)
        record = folder.read_result()
        summary, batches = record.summary, folder.batches(table, record)
    else:
        raise InputError(f"expected a Result or a job's folder, not {type(result).__name__}")
    with path.create() as file:
        if suffix == "csv":
            _write_csv(file, batches)
        else:
            _write_sol(file, batches, summary)
    if summary.status not in (Status.OPTIMAL, *INFEASIBLE):
        doubt = f"{path} holds a point that is not optimal: the status is {summary.status}"
        warnings.warn(doubt, InputWarning, stacklevel=2)
    if summary.relaxed:
        doubt = f"{path} is about the relaxation, in which integer columns are continuous"
        warnings.warn(doubt, InputWarning, stacklevel=2)


def _write_csv(file: BinaryIO, batches: Iterator[pa.Table]) -> None:
    for number, batch in enumerate(batches):
        names = pc.replace_substring_regex(batch["name"], _FORMULA, r"'\1")
        options = pyarrow.csv.WriteOptions(include_header=number == 0)
        pyarrow.csv.write_csv(batch.set_column(1, "name", names), file, options)


def _write_sol(file: BinaryIO, batches: Iterator[pa.Table], summary: Summary) -> None:
    """Write MIPLIB's form. Columns without names get the ones that `convert` gives them."""
    file.write(f"=obj= {summary.objective!r}\n".encode())
    given = []
    for batch in batches:
        numbers, values = (batch[name].cast(pa.large_string()) for name in ("col", "value"))
        names = pc.coalesce(batch["name"], _joined("c", numbers))
        if len(unfit := names.filter(pc.match_substring_regex(names, r"\s|^$"))):
            raise InputError(
                f"the name {quoted(unfit[0].as_py())} cannot be in a .sol file, where a blank ends "
                "a name; write a .csv file"
            )
        file.write("".join(_joined(names, " ", values, "\n").to_pylist()).encode())
        given += batch["name"].cast(pa.large_string()).chunks
    _require_distinct(pa.chunked_array(given, pa.large_string()))


def _require_distinct(names: pa.ChunkedArray) -> None:
    """Refuse names by which a reader of a .sol file could give a value to the wrong column."""
    advice = "so a .sol file cannot tell them apart; write a .csv file, which has their numbers"
    if 0 < names.null_count < len(names):
        raise InputError(f"only some columns have names, {advice}")
    counts = pc.value_counts(names.drop_null())
    if len(repeated := counts.field("values").filter(pc.greater(counts.field("counts"), 1))):
        raise InputError(f"several columns have the name {quoted(repeated[0].as_py())}, {advice}")


def _joined(*parts: pa.ChunkedArray | str) -> pa.ChunkedArray:
    texts = (
        pa.scalar(part, pa.large_string()) if isinstance(part, str) else part for part in parts
    )
    return pc.binary_join_element_wise(*texts, pa.scalar("", pa.large_string()))
