"""Opening the problem that a user gives: a `Problem`, a text file or a Parquet folder."""

import os
from typing import TYPE_CHECKING, Union

from cluster_pdlp.formats.files import scan_file
from cluster_pdlp.formats.scanning.scan import read_whole
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Location, Options
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.reading import DEFAULT_READING, Integers, Reading

if TYPE_CHECKING:
    from cluster_pdlp.formats.parquet.instance import ParquetInstance

# ParquetInstance is named in a string, as PyArrow is slow to import.
AnyInstance = Union[MemoryInstance, "ParquetInstance"]


def read(
    location: Location, *, integers: Integers = "refuse", encoding: str | None = None
) -> Problem:
    """Read an MPS or LP file, or a Parquet instance, by path or URI, into memory.

    Integer columns are refused, unless `integers="relax"` makes them continuous. `encoding` is that
    of a text file, and UTF-8 by default.
    """
    options = Options.of({"integers": integers, "encoding": encoding})
    instance = open_instance(location, options.reading)
    return instance.problem if isinstance(instance, MemoryInstance) else instance.to_problem()


def open_instance(problem: Problem | Location, reading: Reading = DEFAULT_READING) -> AnyInstance:
    """Open a problem for the shards. A text file is read into memory, and a folder is not."""
    if isinstance(problem, Problem):
        # Its attributes may have been edited since it was checked, and the kernels trust them.
        return MemoryInstance(Problem(**vars(problem)))
    if not isinstance(problem, str | os.PathLike):
        raise InputError(f"expected a Problem or the path of one, not {type(problem).__name__}")
    path, source = StoragePath.of(problem), os.fspath(problem)
    if path.is_folder():
        from cluster_pdlp.formats.parquet.instance import ParquetInstance  # slow to import

        return ParquetInstance(path, reading=reading)
    with path.reading():
        return MemoryInstance(read_whole(scan_file, path.open, source, reading), source)
