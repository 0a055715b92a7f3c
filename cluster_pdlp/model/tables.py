"""The tables in which a result's vectors stand beside their names."""

from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.names import Names

TableName = Literal["primal", "dual", "certificate"]

ID_COLUMNS: dict[Kind, str] = {"row": "row", "column": "col"}


class Layout(NamedTuple):
    """The shape of a result table: whether it lists rows or columns, and which vectors."""

    kind: Kind
    fields: dict[str, str]  # each column after `name`, and the vector that it holds


def layout_of(table: str, status: str) -> Layout:
    """Return the layout of a result table, or raise `InputError` if this status has no such one."""
    if table not in get_args(TableName):
        raise InputError(f"table is {table!r}; expected one of {', '.join(get_args(TableName))}")
    proofs: dict[str, Kind] = {"primal_infeasible": "row", "dual_infeasible": "column"}
    if (table == "certificate") != (status in proofs):
        other = "the certificate table" if status in proofs else "the primal and dual tables"
        raise InputError(f"a result with status {status} has no {table} table, only {other}")
    if table == "primal":
        return Layout("column", {"value": "x", "reduced_cost": "reduced_costs"})
    if table == "dual":
        return Layout("row", {"activity": "activities", "dual": "y"})
    return Layout(proofs[status], {"value": "certificate"})


def no_certificate() -> InputError:
    """Make the error for asking for a certificate that a result lacks."""
    return InputError("this result has no certificate; its message says why")


def packed_names(names: Any) -> Names:
    """Convert an Arrow array of large strings to `Names`, in which a null is empty."""
    filled = names.fill_null("")
    _, offsets, data = filled.buffers()
    starts = np.frombuffer(offsets, np.int64, len(filled) + 1, 8 * filled.offset)
    return Names(np.frombuffer(data or b"", np.uint8), starts)


def arrow_names(names: Names | Any | None, size: int) -> Any:
    """Convert names to an Arrow array, and None to `size` nulls. An Arrow array stays as it is."""
    import pyarrow as pa  # slow to import

    if names is None:
        return pa.nulls(size, pa.large_string())
    if not isinstance(names, Names):
        return names
    buffers = (pa.py_buffer(np.ascontiguousarray(part)) for part in (names.offsets, names.data))
    return pa.LargeStringArray.from_buffers(size, *buffers)
