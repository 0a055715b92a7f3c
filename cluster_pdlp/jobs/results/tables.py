"""The tables of a result in a job's folder, as docs/reference/job-folder.md lists them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa

from cluster_pdlp.formats.parquet.files import stream
from cluster_pdlp.formats.parquet.tables import ParquetTable
from cluster_pdlp.formats.parquet.vectors import (
    BASES,
    CERTIFICATES,
    DUAL,
    PRIMAL,
    STEPS,
    VectorTable,
)
from cluster_pdlp.formats.storage import StoragePath, skipping_missing_or_bad
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import Header, Kind, whole
from cluster_pdlp.model.result import INFEASIBLE, Basis, LearnedSteps, Status, Summary, Vectors
from cluster_pdlp.model.tables import arrow_names, layout_of, no_certificate

# Both kinds of certificate share one folder.
ALL_TABLES = PRIMAL, DUAL, CERTIFICATES["row"], *BASES, *STEPS.values()


def named_tables(status: Status) -> list[VectorTable]:
    """The tables that hold the point or the certificate of a result with this status."""
    if status not in INFEASIBLE:
        return [PRIMAL, DUAL]
    return [CERTIFICATES["row" if status is Status.PRIMAL_INFEASIBLE else "column"]]


@dataclass(frozen=True)
class ResultTables:
    """Writes and reads the tables in the folder `job`, whatever result they belong to."""

    job: StoragePath

    def has(self, table: VectorTable) -> bool:
        return bool(table.parts(self.job))

    def sizes(self, status: Status) -> dict[str, int]:
        """The bytes in each table of a result that it cannot do without, by the table's folder."""
        sizes = {table.folder: self._size(table) for table in (*named_tables(status), *BASES)}
        return {folder: size for folder, size in sizes.items() if size}

    def changed_from(self, sizes: dict[str, int], status: Status) -> list[VectorTable]:
        """The tables that no longer have these `sizes`, which takes only a listing of each."""
        listed = (table for table in (*named_tables(status), *BASES) if table.folder in sizes)
        return [table for table in listed if self._size(table) != sizes[table.folder]]

    def implied_by(self, summary: Summary, test_version: int) -> list[VectorTable]:
        """The tables that a result must have if it lists none, as an earlier release's does."""
        named = named_tables(summary.status)
        if summary.status not in INFEASIBLE:
            return [*named, *BASES] if any(map(self.has, BASES)) else named
        # Crossed bounds are found before any stage. Only version 1 had other claims without proof.
        certified = summary.stages and test_version > 1
        return named if certified or self.has(named[0]) else []

    def is_whole(self, table: VectorTable, header: Header) -> bool:
        """Whether the footers of a table's files account for all of the problem's lines."""
        with skipping_missing_or_bad():
            table.open(self.job, header)
            return True
        return False

    def delete(self) -> None:
        for table in ALL_TABLES:
            for file in (self.job / table.folder).files():
                if "part-" in file.name:  # also the draft of a writer that was killed
                    file.delete()

    def write_vectors(self, instance: MemoryInstance, status: Status, vectors: Vectors) -> None:
        """Write the point or the certificate, if its vectors are in this process."""
        for table in named_tables(status):
            names = layout_of(table.folder, status).fields.values()
            fields = [getattr(vectors, name) for name in names]
            if fields[0] is not None:
                size = len(fields[0])
                with table.writer(self.job) as writer:
                    line_names = arrow_names(instance.names(table.kind), size)
                    writer.write(np.arange(size), line_names, *fields)

    def write_basis(self, basis: Basis) -> None:
        for table, codes in zip(BASES, basis, strict=True):
            table.write_unnamed(self.job, np.arange(len(codes)), codes)

    def write_steps(self, learned: LearnedSteps) -> None:
        for kind, steps in learned.steps.items():
            STEPS[kind].write_unnamed(self.job, np.arange(len(steps)), steps)

    def read_vectors(self, header: Header, status: Status) -> Vectors:
        """Read the certificate, or the point and any basis, in the problem's order."""
        read = partial(self._read, header)
        if status in INFEASIBLE:
            (table,) = named_tables(status)
            return Vectors(certificate=read(table)[0]) if self.has(table) else Vectors()
        (x, reduced_costs), (activities, y) = read(PRIMAL), read(DUAL)
        basis = None
        if self.has(BASES[0]):
            basis = Basis(*(read(table)[0].astype(np.int8) for table in BASES))
        return Vectors(x=x, y=y, reduced_costs=reduced_costs, activities=activities, basis=basis)

    def read_steps(self, header: Header) -> dict[Kind, Vector]:
        return {kind: self._read(header, table)[0] for kind, table in STEPS.items()}

    def open_named(self, header: Header, status: Status) -> dict[Kind, ParquetTable]:
        """Open those tables of the point or the certificate that exist, for their names."""
        present = filter(self.has, named_tables(status))
        return {table.kind: table.open(self.job, header) for table in present}

    def batches(self, name: str, header: Header, status: Status) -> Iterator[pa.Table]:
        """Stream the table `name` in the order of its files, in at least one batch."""
        kind, fields = layout_of(name, status)
        table = VectorTable(name, kind, tuple(fields))
        if name == "certificate" and not self.has(table):
            raise no_certificate()
        groups, schema = table.open(self.job, header).folder.groups, table.schema
        batches = (pa.table(batch).cast(schema) for _, batch in stream(groups, schema.names))
        return chain([schema.empty_table()], batches)

    def _size(self, table: VectorTable) -> int:
        listing = (self.job / table.folder).listing()
        return sum(info.size for file, info in listing if file.name.startswith("part-"))

    def _read(self, header: Header, table: VectorTable) -> list[Vector]:
        return whole(table.open(self.job, header), table.kind, header.size(table.kind))
