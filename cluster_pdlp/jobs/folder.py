"""The output folder of a job. docs/results.md describes its files."""

from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from cluster_pdlp.formats.storage import Place, require_known_version
from cluster_pdlp.formats.vectors import CERTIFICATES, DUAL, PRIMAL, VectorTable
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import Batch, Header, Instance
from cluster_pdlp.model.options import Location, Options
from cluster_pdlp.model.result import INFEASIBLE, Status, Summary, Vectors

FORMAT_VERSION = 1

_TABLES = PRIMAL, DUAL, CERTIFICATES["row"]
_TOLERANCES = "tol", "gap_tol", "norm"


class JobFolder:
    def __init__(self, location: Location) -> None:
        self.place = Place.of(location)
        self._job = self.place / "job.json"
        self._result = self.place / "result.json"

    def begin(self, instance: Instance, options: Options) -> None:
        """Claim the folder before any work is done, unless that would destroy something."""
        fingerprint = instance.fingerprint()
        if self._job.exists():
            if self._read(self._job).get("fingerprint") != fingerprint:
                raise InputError(
                    f"{self.place} holds the job of a different problem; choose another folder"
                )
        elif self._result.exists() or any(table.parts(self.place) for table in _TABLES):
            raise InputError(
                f"{self.place} holds results that are not cluster-pdlp's; choose another folder"
            )
        named = isinstance(options.warm_start, str)
        self._job.write_json(
            {
                "format_version": FORMAT_VERSION,
                "fingerprint": fingerprint,
                "problem": asdict(instance.header),
                "options": asdict(options if named else replace(options, warm_start=None)),
            }
        )

    def discard_result(self) -> None:
        self._result.delete()
        for table in _TABLES:
            for part in table.parts(self.place):
                part.delete()

    def write_vectors(self, instance: MemoryInstance, status: Status, vectors: Vectors) -> None:
        def write(table: VectorTable, *fields: Vector | None) -> None:
            present = tuple(field for field in fields if field is not None)
            if present:
                batch = Batch(np.arange(len(present[0])), present)
                table.write_part(self.place, 0, batch, instance.names(table.kind))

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
        if status in INFEASIBLE:
            table = _certificate_table(status)
            if not table.parts(self.place):
                return Vectors()
            (ray,) = table.read(self.place, header.size(table.kind), table.fields)
            return Vectors(certificate=ray)
        x, reduced_costs = PRIMAL.read(self.place, header.columns, PRIMAL.fields)
        activities, y = DUAL.read(self.place, header.rows, DUAL.fields)
        return Vectors(x=x, y=y, reduced_costs=reduced_costs, activities=activities)

    @staticmethod
    def _read(place: Place) -> dict[str, Any]:
        content = place.read_json()
        require_known_version(content, FORMAT_VERSION, place)
        return content


def _certificate_table(status: Status) -> VectorTable:
    return CERTIFICATES["row" if status is Status.PRIMAL_INFEASIBLE else "column"]
