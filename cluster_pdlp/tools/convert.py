"""Moving an instance between formats, in memory that does not grow with its nonzeros."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from cluster_pdlp.formats.claims import Claim
from cluster_pdlp.formats.debris import scratch_folder
from cluster_pdlp.formats.files import scan_file
from cluster_pdlp.formats.mps.writer import Labels, write_mps
from cluster_pdlp.formats.parquet.instance import ParquetInstance
from cluster_pdlp.formats.parquet.keyed import KeyedInstance
from cluster_pdlp.formats.parquet.writer import InstanceWriter
from cluster_pdlp.formats.scanning.scan import warn
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.jobs.results.location import require_outside_tables
from cluster_pdlp.model.arrays import Indices, Vector
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.options import Location
from cluster_pdlp.model.reading import DEFAULT_READING, Reading

if TYPE_CHECKING:
    from cluster_pdlp.generators import Family

_MPS_NAME = re.compile(r"\.[mq]ps(\.(gz|bz2|xz))?$", re.IGNORECASE)
_OTHER_FILE_NAME = re.compile(r"\.(lp|gz|bz2|xz|zst|zip)$", re.IGNORECASE)


def convert(source: Location, target: Location, reading: Reading = DEFAULT_READING) -> None:
    """Write an MPS file if `target` is named like one, and otherwise a Parquet instance."""
    path, to_mps = StoragePath.of(source), _is_mps(target)
    require_outside_tables(StoragePath.of(target))
    if path.is_folder() and not (keyed := KeyedInstance(path, reading)).is_ordinary():
        from cluster_pdlp.tools.numbering import write_numbered  # DuckDB is slow to import

        with _parquet_output(target, to_mps, str(path)) as folder:
            write_numbered(keyed, folder)
    elif to_mps:
        with streamed(source, reading) as instance:
            _parquet_to_mps(instance, target)
    elif path.is_folder():
        raise InputError(f"{source} is a Parquet instance already; name the output NAME.mps")
    else:
        _file_to_parquet(source, target, reading)


def generate(family: "Family", name: str, target: Location) -> None:
    """Write a generated LP to `target`, an MPS file or a Parquet instance."""
    require_outside_tables(StoragePath.of(target))
    output = _parquet_output(target, _is_mps(target))
    with output as folder, InstanceWriter(folder, name=name) as writer:
        for bounds in family.rows():
            writer.add_rows(*bounds)
        for columns in family.columns():
            writer.add_columns(*columns)
        for entries in family.entries():
            writer.add_entries(*entries)


@contextmanager
def streamed(source: Location, reading: Reading = DEFAULT_READING) -> Iterator[ParquetInstance]:
    """Open `source` for many passes in little memory. A file is converted to a temporary folder."""
    if StoragePath.of(source).is_folder():
        yield ParquetInstance(StoragePath.of(source), reading=reading)
        return
    with scratch_folder() as folder:
        _file_to_parquet(source, folder, reading)
        yield ParquetInstance(StoragePath.of(folder), os.fspath(source))


def _is_mps(target: Location) -> bool:
    """Whether `target` names an MPS file, which must be new, and not a folder."""
    path = StoragePath.of(target)
    if not _MPS_NAME.search(path.name):
        if _OTHER_FILE_NAME.search(path.name):
            raise InputError(
                f"{target}: the output must be a folder, "
                "or end in .mps or .qps, which .gz, .bz2 or .xz may follow"
            )
        return False
    _require_new(path)
    return True


def _require_new(path: StoragePath) -> None:
    if path.exists():
        raise InputError(f"{path} exists; choose a new name, or delete it")


@contextmanager
def _parquet_output(target: Location, to_mps: bool, source: str = "") -> Iterator[Location]:
    """Yield where to write Parquet: `target`, or a temporary folder that becomes its MPS file."""
    if not to_mps:
        yield target
        return
    with scratch_folder() as folder:
        yield folder
        _parquet_to_mps(ParquetInstance(StoragePath.of(folder), source), target)


def _parquet_to_mps(instance: ParquetInstance, target: Location) -> None:
    (share,) = instance.shares(1)
    labels = Labels(instance.name, instance.names("row"), instance.names("column"))
    with Claim(path := StoragePath.of(target)):
        _require_new(path)  # another process may have written it since the first look
        write_mps(path, instance.header, share, labels, instance.caveats)


def _file_to_parquet(source: Location, target: Location, reading: Reading) -> None:
    path = StoragePath.of(source)
    with path.reading():
        path.open().close()  # a missing input should leave no output
    with ExitStack() as stack:
        sink = _WritingSink(InstanceWriter(target), stack)
        with path.reading():
            scan = scan_file(path.open, os.fspath(source), sink, reading)
        warn(os.fspath(source), scan.caveats.warnings)
        writer = sink.writer
        writer.caveats = scan.caveats
        writer.maximize, writer.offset, writer.name = scan.maximize, scan.offset, scan.name
        writer.add_rows(scan.row_lower, scan.row_upper, scan.row_names)
        writer.add_columns(scan.c, scan.col_lower, scan.col_upper, scan.col_names)


class _WritingSink:
    """An `EntrySink` that passes the entries straight to a Parquet writer."""

    def __init__(self, writer: InstanceWriter, stack: ExitStack) -> None:
        self.writer = writer
        self._stack = stack

    def start(self) -> None:
        """Abandon any earlier pass, as after an error, and start the writer afresh."""
        self._stack.__exit__(InterruptedError, InterruptedError(), None)
        self._stack.enter_context(self.writer)

    def add(self, rows: Indices, columns: Indices, values: Vector) -> None:
        self.writer.add_entries(rows, columns, values)

    def add_quadratic(self, rows: Indices, columns: Indices, values: Vector) -> None:
        self.writer.add_quadratic(rows, columns, values)
