"""The output folder of a job. docs/results.md describes its files."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from cluster_pdlp.formats.parquet.files import stream
from cluster_pdlp.formats.parquet.vectors import BASES, CERTIFICATES, DUAL, PRIMAL, VectorTable
from cluster_pdlp.formats.storage import StoragePath, require_known_version
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import Header, Kind, whole
from cluster_pdlp.model.options import Location, Options
from cluster_pdlp.model.plain import from_plain
from cluster_pdlp.model.result import INFEASIBLE, Basis, Result, Status, Summary, Vectors, result_of
from cluster_pdlp.model.tables import arrow_names, layout_of, no_certificate

FORMAT_VERSION = 1

_TABLES = PRIMAL, DUAL, CERTIFICATES["row"], *BASES


class JobFolder:
    def __init__(self, location: Location) -> None:
        self.path = StoragePath.of(location)
        self.description = self.path / "job.json"
        self._result = self.path / "result.json"

    def recorded(self) -> dict[str, Any]:
        """The content of job.json, empty for a new job. Refuses someone else's folder."""
        if not self.description.exists():
            if self._result.exists() or any(table.parts(self.path) for table in _TABLES):
                raise InputError(
                    f"{self.path} holds results that are not cluster-pdlp's; choose another folder"
                )
            return {}
        content = self._read(self.description)
        if "fingerprint" not in content:
            raise InputError(f"{self.description} is not cluster-pdlp's; choose another folder")
        return content

    def holds(self, header: Header, fingerprint: str | None, stamp: str | None = None) -> bool:
        """Whether the job is known to be of this problem. Refuses one known to be of another."""
        recorded = self.recorded()
        if not (known := recorded.get("fingerprint")):
            return False
        if recorded.get("problem") != _shape(header) or fingerprint not in (None, known):
            raise InputError(
                f"{self.path} holds the job of a different problem; choose another folder"
            )
        return bool(fingerprint or (stamp and stamp == recorded.get("stamp")))

    def describe(
        self, header: Header, options: Options, fingerprint: str, stamp: str | None
    ) -> None:
        named = isinstance(options.warm_start, str)
        self.description.write_json(
            {
                "format_version": FORMAT_VERSION,
                "input": header.source,
                "problem": _shape(header),
                "fingerprint": fingerprint,
                "stamp": stamp,
                "options": asdict(options if named else replace(options, warm_start=None)),
            }
        )

    def has_result(self) -> bool:
        return self._result.exists()

    def discard_result(self) -> None:
        self._result.delete()
        for table in _TABLES:
            for file in (self.path / table.folder).files():
                if "part-" in file.name:  # also the draft of a writer that was killed
                    file.delete()

    @staticmethod
    def tables(status: Status, certified: bool) -> list[VectorTable]:
        """The tables that a result has."""
        if status not in INFEASIBLE:
            return [PRIMAL, DUAL]
        return [_certificate_table(status)] if certified else []

    def write_vectors(self, instance: MemoryInstance, status: Status, vectors: Vectors) -> None:
        def write(table: VectorTable, *fields: Vector | None) -> None:
            if fields[0] is not None:
                size = len(fields[0])
                with table.writer(self.path) as writer:
                    names = arrow_names(instance.names(table.kind), size)
                    writer.write(np.arange(size), names, *fields)

        write(PRIMAL, vectors.x, vectors.reduced_costs)
        write(DUAL, vectors.activities, vectors.y)
        write(_certificate_table(status), vectors.certificate)

    def write_basis(self, basis: Basis) -> None:
        for table, codes in zip(BASES, basis, strict=True):
            with table.writer(self.path) as writer:
                writer.write(np.arange(len(codes)), arrow_names(None, len(codes)), codes)

    def commit(self, summary: Summary, options: Options) -> None:
        """Write result.json, which says that the vectors are complete."""
        content = {**summary.to_dict(), **options.tolerances, "effort": _effort(options)}
        self._result.write_json({"format_version": FORMAT_VERSION, **content})

    def stored_result(self) -> Result:
        """Its vectors are read on first use."""
        summary, _ = self.read_result()
        header = self._header()
        vectors = partial(self.read_vectors, header, summary.status)
        return result_of(summary, vectors, partial(self._names, header, summary.status))

    def batches(self, name: str, status: Status) -> Iterator[pa.Table]:
        """Of a table of the result, in the order of its files. There is at least one."""
        kind, fields = layout_of(name, status)
        table = VectorTable(name, kind, tuple(fields))
        if name == "certificate" and not table.parts(self.path):
            raise no_certificate()
        groups, schema = table.open(self.path, self._header()).folder.groups, table.schema
        batches = (pa.table(batch).cast(schema) for _, batch in stream(groups, schema.names))
        return chain([schema.empty_table()], batches)

    def _header(self) -> Header:
        recorded = self._read(self.description)
        return Header(recorded["input"], **recorded["problem"])

    def _names(self, header: Header, status: Status, kind: Kind) -> pa.Array | None:
        table = next(own for own in self.tables(status, certified=True) if own.kind == kind)
        return table.open(self.path, header).all_names()

    def final_result(self, options: Options) -> Result | None:
        """The stored result, unless a run with `options` would go on from it."""
        if not self.has_result():
            return None
        stored, judged_by = self.read_result()
        same_effort = self._read(self._result).get("effort") == _effort(options)
        if stored.status in INFEASIBLE:
            by_presolve = stored.stages and not CERTIFICATES["row"].parts(self.path)
            final = same_effort or not by_presolve
        elif stored.status is Status.NUMERICAL_ERROR:
            final = same_effort and judged_by.tolerances == options.tolerances
        else:
            lacks_basis = options.finish == "crossover" and not BASES[0].parts(self.path)
            final = _is_final(stored, judged_by, options)
            final &= not (lacks_basis and stored.status is Status.OPTIMAL)
        return self.stored_result() if final else None

    def read_result(self) -> tuple[Summary, Options]:
        """The stored scalars, and the tolerances that they were judged by."""
        if not self._result.exists():
            raise InputError(f"{self.path} holds no finished result: result.json is missing")
        content = self._read(self._result)
        try:
            summary = from_plain(Summary, content)
            return summary, Options.of({name: content[name] for name in Options().tolerances})
        except KeyError as error:
            raise InputError(f"{self._result}: {error} is missing") from None
        except (TypeError, ValueError) as error:
            raise InputError(f"{self._result}: {error}") from None

    def read_vectors(self, header: Header, status: Status) -> Vectors:
        def read(table: VectorTable) -> list[Vector]:
            return whole(table.open(self.path, header), table.kind, header.size(table.kind))

        if status in INFEASIBLE:
            table = _certificate_table(status)
            return Vectors(certificate=read(table)[0]) if table.parts(self.path) else Vectors()
        (x, reduced_costs), (activities, y) = read(PRIMAL), read(DUAL)
        basis = None
        if BASES[0].parts(self.path):
            basis = Basis(*(read(table)[0].astype(np.int8) for table in BASES))
        return Vectors(x=x, y=y, reduced_costs=reduced_costs, activities=activities, basis=basis)

    @staticmethod
    def _read(path: StoragePath) -> dict[str, Any]:
        content = path.read_json()
        require_known_version(content, FORMAT_VERSION, path)
        return content


def _shape(header: Header) -> dict[str, Any]:
    return {key: value for key, value in asdict(header).items() if key != "source"}


def _effort(options: Options) -> dict[str, Any]:
    """The options that may turn an answer without a proof into one with."""
    names = "method", "presolve", "finish", "time_limit", "iteration_limit"
    return {name: getattr(options, name) for name in names}


def _is_final(stored: Summary, judged_by: Options, options: Options) -> bool:
    earlier, now = judged_by.tolerances, options.tolerances
    match stored.status:
        case Status.OPTIMAL:
            return earlier["norm"] == now["norm"] and all(
                earlier[name] <= now[name] for name in ("tol", "gap_tol")
            )
        case Status.ITERATION_LIMIT | Status.TIME_LIMIT:
            spent = [
                (stored.iterations, options.iteration_limit),
                (stored.solve_seconds, options.time_limit),
            ]
            return earlier == now and any(cap is not None and used >= cap for used, cap in spent)
    return False


def _certificate_table(status: Status) -> VectorTable:
    return CERTIFICATES["row" if status is Status.PRIMAL_INFEASIBLE else "column"]
