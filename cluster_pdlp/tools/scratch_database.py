"""A temporary DuckDB database of bounded memory, which sees only the batches that it is given."""

import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from cluster_pdlp.engines.machine import available_cpus, usable_memory
from cluster_pdlp.formats.debris import scratch_folder
from cluster_pdlp.model import instance
from cluster_pdlp.model.storage_errors import StorageError

BYTES_PER_THREAD = 512 << 20  # the memory that DuckDB may use for each thread before it spills
_MOST_THREADS = 8


class ScratchDatabase:
    """Tables that are filled from Arrow batches, and queries whose results come back as such."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self._connection = connection

    def load(self, table: str, columns: str, batches: Iterable[Mapping[str, Any]]) -> None:
        """Make a table of `columns`, in SQL, and `position`, which counts the records from 0.

        The batches are pushed, because DuckDB would turn an error of a stream into its own.
        """
        self._connection.execute(f"CREATE TABLE {table} (position BIGINT, {columns})")
        start = 0
        for arrays in batches:
            batch = pa.table(arrays)
            batch = batch.append_column("position", pa.array(start + np.arange(len(batch))))
            self._connection.register("batch", batch)
            self._connection.execute(f"INSERT INTO {table} BY NAME FROM batch")
            self._connection.unregister("batch")
            start += len(batch)

    def run(self, statements: str) -> None:
        """Run SQL statements that have no result."""
        self._connection.execute(statements)

    def first(self, query: str) -> tuple[Any, ...] | None:
        """Return the first record of a query's result, if there is one."""
        records = self._connection.execute(f"{query} LIMIT 1").fetchall()
        return records[0] if records else None

    def batches(self, query: str) -> Iterator[Any]:
        """Yield a query's result as record batches. No other query can run until the last."""
        with self._connection.sql(query).to_arrow_reader(instance.BATCH_SIZE) as reader:
            try:
                yield from reader
            except OSError as error:  # how Arrow passes on any failure of DuckDB's
                raise _out_of_room(error) from None


@contextmanager
def scratch_database() -> Iterator[ScratchDatabase]:
    """Open an empty database, which spills to the temporary folder what exceeds its memory."""
    affordable = usable_memory() // (2 * BYTES_PER_THREAD)
    threads = max(1, min(available_cpus(), affordable, _MOST_THREADS))
    with scratch_folder() as folder:
        settings: dict[str, Any] = {
            "threads": threads,
            "memory_limit": f"{threads * BYTES_PER_THREAD}B",
            "temp_directory": folder,
            "preserve_insertion_order": False,
            "arrow_large_buffer_size": True,
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "python_enable_replacements": False,
        }
        try:
            with duckdb.connect(config=settings) as connection:
                # Given with the settings above, this would forbid the choice of a spill folder.
                connection.execute("SET enable_external_access = false")
                connection.execute("SET enable_progress_bar = false")
                yield ScratchDatabase(connection)
        except (duckdb.IOException, duckdb.OutOfMemoryException) as error:
            raise _out_of_room(error) from None
        except RuntimeError as error:
            if str(error) == "Query interrupted":  # how DuckDB reports Ctrl-C
                raise KeyboardInterrupt from None
            raise


def _out_of_room(error: Exception) -> StorageError:
    return StorageError(
        f"the join failed: {str(error).splitlines()[0]}. If {tempfile.gettempdir()} is full, "
        "set TMPDIR to a disk with more room"
    )
