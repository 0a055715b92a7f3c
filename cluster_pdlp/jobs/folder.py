"""The output folder of a job. docs/results.md describes its files."""

from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from cluster_pdlp.formats.parquet.parts import arrow_names
from cluster_pdlp.formats.parquet.vectors import CERTIFICATES, DUAL, PRIMAL, VectorTable
from cluster_pdlp.formats.storage import Place, require_known_version
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import Header, whole
from cluster_pdlp.model.options import Location, Options
from cluster_pdlp.model.result import INFEASIBLE, Status, Summary, Vectors

FORMAT_VERSION = 1

_TABLES = PRIMAL, DUAL, CERTIFICATES["row"]
_TOLERANCES = "tol", "gap_tol", "norm"


class JobFolder:
    def __init__(self, location: Location) -> None:
        self.place = Place.of(location)
        self.description = self.place / "job.json"
        self._result = self.place / "result.json"

    def claim(self, header: Header, options: Options, fingerprint: int | None = None) -> None:
        """Take the folder, unless that would destroy something.

        Call this before loading, to fail early, and again with the `fingerprint` from loading.
        """
        problem = {key: value for key, value in asdict(header).items() if key != "source"}
        digest = None if fingerprint is None else f"sum64:{fingerprint:016x}"
        earlier = self._read(self.description) if self.description.exists() else None
        if earlier is None:
            if self._result.exists() or any(table.parts(self.place) for table in _TABLES):
                raise InputError(
                    f"{self.place} holds results that are not cluster-pdlp's; choose another folder"
                )
        elif "fingerprint" not in earlier:
            raise InputError(f"{self.description} is not cluster-pdlp's; choose another folder")
        elif earlier["fingerprint"]:
            if earlier.get("problem") != problem or digest not in (None, earlier["fingerprint"]):
                raise InputError(
                    f"{self.place} holds the job of a different problem; choose another folder"
                )
            digest = earlier["fingerprint"]
        named = isinstance(options.warm_start, str)
        self.description.write_json(
            {
                "format_version": FORMAT_VERSION,
                "input": header.source,
                "problem": problem,
                "fingerprint": digest,
                "options": asdict(options if named else replace(options, warm_start=None)),
            }
        )

    def discard_result(self) -> None:
        self._result.delete()
        for table in _TABLES:
            for part in table.parts(self.place):
                part.delete()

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
                with table.writer(self.place) as writer:
                    names = arrow_names(instance.names(table.kind), size)
                    writer.write(np.arange(size), names, *fields)

        write(PRIMAL, vectors.x, vectors.reduced_costs)
        write(DUAL, vectors.activities, vectors.y)
        write(_certificate_table(status), vectors.certificate)

    def commit(self, summary: Summary, options: Options) -> None:
        """Write result.json, which says that the vectors are complete."""
        used = replace(options, gap_tol=options.gap_tol or options.tol)
        tolerances = {name: getattr(used, name) for name in _TOLERANCES}
        self._result.write_json(
            {"format_version": FORMAT_VERSION, **summary.to_dict(), **tolerances}
        )

    def read_result(self) -> tuple[Summary, Options]:
        """The stored scalars, and the tolerances that they were judged by."""
        if not self._result.exists():
            raise InputError(f"{self.place} holds no finished result: result.json is missing")
        content = self._read(self._result)
        try:
            scalars = {entry.name: content[entry.name] for entry in fields(Summary)}
            summary = Summary(**{**scalars, "status": Status(content["status"])})
            return summary, Options.of({name: content[name] for name in _TOLERANCES})
        except KeyError as error:
            raise InputError(f"{self._result}: {error} is missing") from None
        except ValueError as error:
            raise InputError(f"{self._result}: {error}") from None

    def read_vectors(self, header: Header, status: Status) -> Vectors:
        def read(table: VectorTable) -> list[Vector]:
            return whole(table.open(self.place, header), table.kind, header.size(table.kind))

        if status in INFEASIBLE:
            table = _certificate_table(status)
            return Vectors(certificate=read(table)[0]) if table.parts(self.place) else Vectors()
        (x, reduced_costs), (activities, y) = read(PRIMAL), read(DUAL)
        return Vectors(x=x, y=y, reduced_costs=reduced_costs, activities=activities)

    @staticmethod
    def _read(place: Place) -> dict[str, Any]:
        content = place.read_json()
        require_known_version(content, FORMAT_VERSION, place)
        return content


def _certificate_table(status: Status) -> VectorTable:
    return CERTIFICATES["row" if status is Status.PRIMAL_INFEASIBLE else "column"]
