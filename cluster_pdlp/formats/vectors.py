"""The vectors of a result, as folders of Parquet files."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cluster_pdlp.formats.storage import Place
from cluster_pdlp.model.arrays import Vector, first
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import Batch, Kind
from cluster_pdlp.model.names import Names

ID_COLUMNS = {"row": "row", "column": "col"}


@dataclass(frozen=True)
class VectorTable:
    """A folder whose files have the columns `row` or `col`, then `name`, then the fields."""

    folder: str
    kind: Kind
    fields: tuple[str, ...]

    def write_part(self, job: Place, part: int, batch: Batch, names: Names | None) -> None:
        """`names` are those of the batch's entries."""
        table = pa.table(
            [batch.ids, _as_arrow(names, len(batch.ids)), *batch.fields],
            [ID_COLUMNS[self.kind], "name", *self.fields],
        )
        with (job / self.folder / f"part-{part:05}.parquet").create() as file:
            pq.write_table(table, file, use_dictionary=False, write_page_checksum=True)

    def read(self, job: Place, size: int, fields: Sequence[str]) -> list[Vector]:
        """Whole vectors, which must have each of `size` entries exactly once."""
        vectors, arrivals = [np.empty(size) for _ in fields], np.zeros(size, np.int32)
        for part in self.parts(job):
            with part.reading(), part.open() as file:
                wanted = [ID_COLUMNS[self.kind], *fields]
                table = pq.read_table(file, columns=wanted, page_checksum_verification=True)
                ids, *values = (column.to_numpy() for column in table.columns)
            if ids.dtype.kind != "i" or np.any((ids < 0) | (ids >= size)):
                raise InputError(f"{part}: its {self.kind}s are not numbered from 0 to {size - 1}")
            np.add.at(arrivals, ids, np.int32(1))
            for vector, field in zip(vectors, values, strict=True):
                vector[ids] = field
        if (index := first(arrivals != 1)) is not None:
            raise InputError(
                f"{job / self.folder}: {self.kind} {index} appears {arrivals[index]} times; "
                f"expected each of the problem's {size} {self.kind}s once"
            )
        return vectors

    def parts(self, job: Place) -> list[Place]:
        return [file for file in (job / self.folder).files() if file.name.endswith(".parquet")]


PRIMAL = VectorTable("primal", "column", ("value", "reduced_cost"))
DUAL = VectorTable("dual", "row", ("activity", "dual"))
CERTIFICATES = {
    "row": VectorTable("certificate", "row", ("value",)),
    "column": VectorTable("certificate", "column", ("value",)),
}


def _as_arrow(names: Names | None, size: int) -> pa.Array:
    if names is None:
        return pa.nulls(size, pa.large_string())
    buffers = (pa.py_buffer(np.ascontiguousarray(part)) for part in (names.offsets, names.data))
    return pa.LargeStringArray.from_buffers(size, *buffers)
