"""A warm start from the point that a job has stored."""

from dataclasses import replace

from cluster_pdlp.formats.parquet.tables import ParquetTable
from cluster_pdlp.formats.parquet.vectors import DUAL, PRIMAL
from cluster_pdlp.jobs.folder import JobFolder
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import Instance, Kind, Slice, whole
from cluster_pdlp.model.options import Location
from cluster_pdlp.stages.warm_start import WarmStart, require_point


def start_in(location: Location, instance: Instance) -> WarmStart:
    """The point of the job at `location`, which is refused if its result has none."""
    folder = JobFolder(location)
    require_point(folder.read_result().summary.status)
    return stored_point(folder, instance)


def stored_point(folder: JobFolder, instance: Instance) -> WarmStart:
    """The point of a folder that is known to hold one.

    Shards that read `instance` from storage read their parts of the point from there too.
    """
    tables: dict[Kind, Slice | ParquetTable] = {}
    for stored, field in [(PRIMAL, "value"), (DUAL, "dual")]:
        table = replace(stored.open(folder.path, instance.header), fields=(field,), finite=True)
        tables[table.kind] = table
        if isinstance(instance, MemoryInstance):
            tables[table.kind] = Slice(0, tuple(whole(table, table.kind, table.size)))
    return WarmStart(tables)
