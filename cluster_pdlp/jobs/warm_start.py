"""Where a job starts: at the user's warm start, or at the point that a job has stored.

What reads a folder is imported at its first use, as PyArrow is slow to import.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import Instance, Kind, Slice, whole
from cluster_pdlp.model.options import Options
from cluster_pdlp.stages.warm_start import WarmStart, require_point

if TYPE_CHECKING:
    from cluster_pdlp.formats.parquet.tables import ParquetTable
    from cluster_pdlp.jobs.folder import JobFolder


def given_start(options: Options, instance: Instance) -> WarmStart:
    """The point that `options.warm_start` gives, in memory or as the folder of another job."""
    if not isinstance(options.warm_start, str):
        return WarmStart.of(options.warm_start, instance)
    from cluster_pdlp.jobs.folder import JobFolder

    folder = JobFolder(options.warm_start)
    require_point(folder.read_result().summary.status)
    return stored_point(folder, instance)


def stored_point(folder: "JobFolder", instance: Instance) -> WarmStart:
    """The point of a folder that is known to hold one.

    Shards that read `instance` from storage read their parts of the point from there too.
    """
    from cluster_pdlp.formats.parquet.vectors import DUAL, PRIMAL

    tables: dict[Kind, Slice | ParquetTable] = {}
    for stored, field in [(PRIMAL, "value"), (DUAL, "dual")]:
        table = replace(stored.open(folder.path, instance.header), fields=(field,), finite=True)
        tables[table.kind] = table
        if isinstance(instance, MemoryInstance):
            tables[table.kind] = Slice(0, tuple(whole(table, table.kind, table.size)))
    return WarmStart(tables)
