"""The output folder of a job. docs/reference/job-folder.md describes its files."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import pyarrow as pa

from cluster_pdlp.formats.parquet.vectors import STEPS, VectorTable
from cluster_pdlp.formats.storage import StoragePath, require_known_version, skipping_missing_or_bad
from cluster_pdlp.jobs.inputs.identity import Fingerprint, of_names
from cluster_pdlp.jobs.results.tables import ALL_TABLES, ResultTables
from cluster_pdlp.loading.name_hashes import stored_hashes
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import QUADRATIC_SIZES, Header, Instance, Kind
from cluster_pdlp.model.options import Location, Options
from cluster_pdlp.model.plain import from_plain
from cluster_pdlp.model.reading import Caveats, Reading
from cluster_pdlp.model.result import Summary, with_caveats

# Version 2 is for a quadratic objective alone, so that earlier releases still open an LP's job.
FORMAT_VERSION, _LINEAR_VERSION = 2, 1
# Of the tests behind a status. docs/internals/optimality.md says how the earlier versions differ.
TEST_VERSION = 3

_SAME_PROBLEM = {"problem", "fingerprint", "names"}  # the keys in which the two files agree


class ResultRecord(NamedTuple):
    """The content of result.json."""

    summary: Summary
    judged_by: Options  # of which only the tolerances are the job's
    effort: dict[str, Any] | None  # see `effort_of`
    test_version: int
    primal_weight: float | None  # of the learned steps, if any were stored


class JobFolder:
    """Reads and writes a job's description, job.json, and result.json, which vouches for `tables`.

    Each of the two files says which problem it is of.
    """

    def __init__(self, location: Location) -> None:
        self.path = StoragePath.of(location)
        self.tables = ResultTables(self.path)
        self._description = self.path / "job.json"
        self._result = self.path / "result.json"

    def recorded(self) -> dict[str, Any]:
        """Read the job's description, which a new job lacks, and refuse someone else's folder."""
        if content := self.find_description():
            return content
        if self._description.exists():
            raise InputError(f"{self._description} is not cluster-pdlp's; choose another folder")
        if self._result.exists() or any(map(self.tables.has, ALL_TABLES)):
            raise InputError(
                f"{self.path} holds results that are not cluster-pdlp's, or has lost its job.json; "
                "choose another folder"
            )
        return {}

    def find_description(self) -> dict[str, Any] | None:
        """Read job.json, or result.json if only that is left to say what the problem is."""
        content = {}
        if self._description.exists():
            content = self._read(self._description)
        else:
            with skipping_missing_or_bad():
                content = self._read(self._result)
        return content if "fingerprint" in content else None

    def header(self) -> Header:
        """The sizes of the job's problem."""
        if not (recorded := self.find_description()):
            raise InputError(f"{self.path} has lost its job.json")
        return from_plain(Header, {**recorded["problem"], "source": recorded["input"]})

    def check_problem(
        self, header: Header, fingerprint: Fingerprint | None, stamp: str | None = None
    ) -> bool:
        """True if the job is known to be of this problem. Raises if it is known not to be."""
        recorded = self.recorded()
        if not (numbers := recorded.get("fingerprint")):
            return False
        other = f"{self.path} holds the job of a different problem"
        if recorded.get("problem") != _shape(header) or (
            fingerprint and fingerprint.numbers != numbers
        ):
            raise InputError(f"{other}; choose another folder")
        if not fingerprint:
            return bool(stamp and stamp == recorded.get("stamp"))
        names = recorded.get("names", {})
        if not names:  # earlier releases stored them only in the result
            with skipping_missing_or_bad():
                names = self.names_in_result(header)
        for kind, known in names.items():
            if known != fingerprint.names[kind]:
                raise InputError(
                    f"{other}, with the same numbers but other names for its {kind}s; "
                    "choose another folder"
                )
        return True

    def describe(
        self, instance: Instance, fingerprint: Fingerprint, options: Options, stamp: str | None
    ) -> None:
        """Write job.json: which problem this job is of, and its latest options."""
        named = isinstance(options.warm_start, str)
        stored = (options if named else replace(options, warm_start=None)).public
        content = _identity(instance.header, fingerprint) | asdict(instance.caveats)
        self._description.write_json(content | {"stamp": stamp, "options": stored})

    def discard_result(self) -> None:
        """Delete result.json, and only then the tables that it vouches for."""
        self._result.delete()
        self.tables.delete()

    def commit(
        self,
        header: Header,
        fingerprint: Fingerprint,
        summary: Summary,
        options: Options,
        primal_weight: float | None,
    ) -> None:
        """Write result.json, which says that the tables are complete."""
        self._result.write_json(
            {
                **_identity(header, fingerprint),
                "test_version": TEST_VERSION,
                **summary.to_dict(),
                **options.tolerances,
                **_reading_behind(summary, options),
                "effort": effort_of(options),
                "primal_weight": primal_weight,
                "table_bytes": self.tables.sizes(summary.status),
            }
        )

    def amend_caveats(self, summary: Summary, options: Options) -> None:
        """Give the stored result the caveats of `summary`, which its problem has now."""
        caveats = asdict(Caveats(summary.relaxed, summary.warnings))
        content = self._read(self._result)
        self._result.write_json(content | caveats | _reading_behind(summary, options))

    def reading(self) -> Reading:
        """How the result's input was read. Earlier releases relaxed integers without asking."""
        self.read_result()
        content = self._read(self._result)
        return Reading(content.get("integers", "relax"), content.get("encoding"))

    def read_result(self) -> ResultRecord:
        """Read result.json, and refuse a folder that has none."""
        if not (record := self.find_result()):
            raise InputError(f"{self.path} holds no finished result: result.json is missing")
        return record

    def find_result(self) -> ResultRecord | None:
        """Read result.json, if there is one and it is of the job's problem."""
        if not self._result.exists():
            return None
        content = self._read(self._result)
        job = self.find_description() or {}
        if any(job[key] != content[key] for key in _SAME_PROBLEM & job.keys() & content.keys()):
            return None
        try:
            summary = from_plain(Summary, content)
            judged_by = Options.of({name: content[name] for name in Options().tolerances})
            version, weight = int(content.get("test_version", 1)), content.get("primal_weight")
            weight = float(weight) if weight and 0 < weight < math.inf else None
            return ResultRecord(summary, judged_by, content.get("effort"), version, weight)
        except KeyError as error:
            raise InputError(f"{self._result}: {error} is missing") from None
        except (TypeError, ValueError) as error:
            raise InputError(f"{self._result}: {error}") from None

    def primal_weight(self) -> float | None:
        """The primal weight of the result's learned steps, or None if the folder has none."""
        weight = self.read_result().primal_weight
        return weight if weight and all(map(self.tables.has, STEPS.values())) else None

    def lost_tables(self, record: ResultRecord) -> list[VectorTable]:
        """The tables that result.json vouches for, and that are no longer whole."""
        if (sizes := self._read(self._result).get("table_bytes")) is None:
            doubtful = self.tables.implied_by(record.summary, record.test_version)
        else:
            doubtful = self.tables.changed_from(sizes, record.summary.status)
        return [table for table in doubtful if not self.tables.is_whole(table, self.header())]

    def loss(self, record: ResultRecord) -> str | None:
        """Say which tables the result has lost, if any."""
        lost = " and ".join(f"{table.folder}/" for table in self.lost_tables(record))
        return f"the result in {self.path} has lost files of {lost}" if lost else None

    def require_whole(self, record: ResultRecord) -> None:
        if loss := self.loss(record):
            raise InputError(f"{loss}; run the job again to make them anew")

    @contextmanager
    def reading_tables(self, summary: Summary) -> Iterator[None]:
        """Raise unless the tables that are read in the context are of the result with `summary`.

        A run deletes result.json before it touches a table, so one look afterwards is enough.
        """
        try:
            yield
        except InputError:
            self._require_result(summary)
            raise
        self._require_result(summary)

    def batches(self, name: str, record: ResultRecord) -> Iterator[pa.Table]:
        """Stream the result's table `name`, and raise at the end if it was replaced meanwhile."""

        def checked() -> Iterator[pa.Table]:
            with self.reading_tables(record.summary):
                yield from batches

        self.require_whole(record)
        batches = self.tables.batches(name, self.header(), record.summary.status)
        return checked()

    def names_in_result(self, header: Header) -> dict[Kind, str]:
        """The fingerprint of the names in each of the result's tables, which are streamed."""
        tables = self.tables.open_named(header, self.read_result().summary.status)
        return {kind: of_names(stored_hashes(table)) for kind, table in tables.items()}

    def _require_result(self, summary: Summary) -> None:
        """A result's times tell it from any other, even of the same problem."""
        record, none = self.find_result(), Caveats()
        if not record or with_caveats(record.summary, none) != with_caveats(summary, none):
            raise InputError(
                f"{self.path} no longer holds this result: it was replaced or deleted before its "
                "vectors were read"
            )
        self.require_whole(record)

    @staticmethod
    def _read(path: StoragePath) -> dict[str, Any]:
        content = path.read_json()
        require_known_version(content, FORMAT_VERSION, path)
        return content


def _identity(header: Header, fingerprint: Fingerprint) -> dict[str, Any]:
    """The keys with which both job.json and result.json begin."""
    return {
        "format_version": FORMAT_VERSION if header.is_quadratic else _LINEAR_VERSION,
        "input": header.source,
        "problem": _shape(header),
        "fingerprint": fingerprint.numbers,
        "names": fingerprint.names,
    }


def _reading_behind(summary: Summary, options: Options) -> dict[str, Any]:
    """The options that read the input again. A `Problem` may have been relaxed before the solve."""
    return asdict(
        replace(options.reading, integers="relax") if summary.relaxed else options.reading
    )


def _shape(header: Header) -> dict[str, Any]:
    """The header as job.json holds it, in which an LP has no sizes of a quadratic term."""
    left_out = {"source", *(() if header.is_quadratic else QUADRATIC_SIZES)}
    return {key: value for key, value in asdict(header).items() if key not in left_out}


def effort_of(options: Options) -> dict[str, Any]:
    """The options whose change is worth a new try after `numerical_error` or no certificate."""
    names = "method", "presolve", "finish", "time_limit", "iteration_limit"
    return {name: getattr(options, name) for name in names}
