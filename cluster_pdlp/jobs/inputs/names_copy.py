"""A run's own copy of a stored instance's names, from which its result takes them.

The instance may have been exported again by then, with its lines in another order.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from cluster_pdlp.formats.parquet.instance import FOLDERS, ParquetInstance
from cluster_pdlp.formats.parquet.tables import ParquetTable
from cluster_pdlp.formats.parquet.vectors import VectorTable
from cluster_pdlp.jobs.inputs.identity import as_stored
from cluster_pdlp.jobs.runs.lease import Fence
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.storage_errors import StorageError
from cluster_pdlp.shard.transfer.solution import copy_names
from cluster_pdlp.solver.group import ShardGroup

_TABLES = {kind: VectorTable(folder, kind, ()) for kind, folder in FOLDERS.items()}


class NamesCopy:
    """The names of `instance`, in a folder beside the record of the run that holds `fence`."""

    def __init__(self, instance: ParquetInstance, fence: Fence) -> None:
        self._instance = instance
        self._folder = fence.job / "runs" / f"{fence.name}.names"

    @contextmanager
    def made_by(self, shards: ShardGroup) -> Iterator[dict[Kind, str]]:
        """Have the shards make a copy that lasts for the context, and yield its fingerprints."""
        self._folder.delete_folder()  # an earlier attempt may have had more shards
        try:
            yield {
                kind: as_stored(sum(shards.call(copy_names, self._folder, _TABLES[kind], table)))
                for kind, table in self._instance.tables.items()
            }
        finally:
            with suppress(StorageError):  # the next run removes it
                self._folder.delete_folder()

    def open(self, kind: Kind) -> ParquetTable:
        return _TABLES[kind].open(self._folder, self._instance.header)
