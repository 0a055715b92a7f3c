"""Where a job starts: at the user's warm start, or at the point that a job has stored.

What reads a folder is imported at its first use, as PyArrow is slow to import.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

from cluster_pdlp.formats.inputs import AnyInstance
from cluster_pdlp.formats.storage import skipping_missing_or_bad
from cluster_pdlp.loaded.warm_start import Earlier, WarmStart, require_point
from cluster_pdlp.loading.name_hashes import hashes_in_memory, stored_hashes
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import Slice, whole
from cluster_pdlp.model.options import Options

if TYPE_CHECKING:
    from cluster_pdlp.formats.parquet.tables import ParquetTable
    from cluster_pdlp.jobs.results.folder import JobFolder


def given_start(options: Options, instance: AnyInstance) -> WarmStart:
    """The point that `options.warm_start` gives, in memory or as the folder of another job."""
    if not isinstance(options.warm_start, str):
        return WarmStart.of(options.warm_start, instance)
    from cluster_pdlp.jobs.results.folder import JobFolder
    from cluster_pdlp.jobs.results.rerun import point_of

    folder = JobFolder(options.warm_start)
    record = folder.read_result()
    require_point(record.summary.status)
    if folder.find_description() and not point_of(record, folder):
        raise InputError(f"warm_start holds no point: {folder.loss(record)}")
    return stored_point(folder, instance, with_names=True).checked(instance)


def stored_point(folder: "JobFolder", instance: AnyInstance, with_names: bool) -> WarmStart:
    """The point of a folder that is known to hold one, and any steps that were learned with it.

    Shards that read `instance` from storage read their parts of these from there too.
    """
    from cluster_pdlp.formats.parquet.vectors import DUAL, PRIMAL, STEPS

    header = folder.header() if folder.find_description() else instance.header
    in_memory = isinstance(instance, MemoryInstance)

    def readable(table: "ParquetTable", field: str) -> "Slice | ParquetTable":
        table = replace(table, fields=(field,), finite=True)
        return Slice(0, tuple(whole(table, table.kind, table.size))) if in_memory else table

    steps, primal_weight, tables = {}, None, {}
    with skipping_missing_or_bad():  # the point is a start without them too
        if weight := folder.primal_weight():
            opened = (table.open(folder.path, header) for table in STEPS.values())
            steps, primal_weight = {each.kind: readable(each, "step") for each in opened}, weight
    for stored, field in [(PRIMAL, "value"), (DUAL, "dual")]:
        table, names = stored.open(folder.path, header), None
        if with_names:
            names = hashes_in_memory(table.all_names()) if in_memory else stored_hashes(table)
        tables[table.kind] = Earlier(
            table.size, readable(table, field), steps.get(table.kind), names
        )
    return WarmStart(tables, primal_weight)
