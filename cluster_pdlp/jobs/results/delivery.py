"""Writing the outcome of a solve into its job's folder."""

from cluster_pdlp.formats.inputs import AnyInstance
from cluster_pdlp.formats.parquet.vectors import STEPS
from cluster_pdlp.jobs.inputs.identity import Fingerprint
from cluster_pdlp.jobs.inputs.names_copy import NamesCopy
from cluster_pdlp.jobs.results.folder import JobFolder
from cluster_pdlp.jobs.results.stored_result import stored_result
from cluster_pdlp.jobs.results.tables import named_tables
from cluster_pdlp.jobs.runs.lease import Fence
from cluster_pdlp.loaded.gathering import gather
from cluster_pdlp.model.errors import UnreadableError
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import KINDS
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import INFEASIBLE, Result, result_of, with_caveats
from cluster_pdlp.model.storage_errors import OutageError, StorageError
from cluster_pdlp.shard.transfer.solution import write_part
from cluster_pdlp.shard.transfer.warm_start import write_learned_steps
from cluster_pdlp.solver.group import RunShards
from cluster_pdlp.solver.outcome import Outcome


def store_result(
    shards: RunShards,
    outcome: Outcome,
    instance: AnyInstance,
    fingerprint: Fingerprint,
    options: Options,
    fence: Fence,
) -> Result:
    """Replace the folder's result: through this process, or by the shards for a Parquet instance.

    If storage fails, the error carries the result.
    """
    summary, folder = with_caveats(outcome.summary, instance.caveats), JobFolder(fence.job.location)
    if isinstance(instance, MemoryInstance):
        names = {kind: instance.names(kind) for kind in KINDS}  # the matrix need not stay alive
        result = result_of(summary, gather(shards, outcome), names.get)
    else:
        result = result_of(summary)
    try:
        fence.require_held()
        if isinstance(instance, MemoryInstance):
            _replace_from_memory(folder, instance, result)
        else:
            _replace_from_shards(folder, shards, outcome, NamesCopy(instance, fence))
        if outcome.basis:
            folder.tables.write_basis(outcome.basis)
        fence.require_held()
        folder.commit(instance.header, fingerprint, summary, options, outcome.primal_weight)
    except StorageError as error:
        error.result = result
        raise
    except UnreadableError as error:
        outage = OutageError(str(error))
        outage.result = result
        raise outage from None
    return result if isinstance(instance, MemoryInstance) else stored_result(folder, summary)


def _replace_from_memory(folder: JobFolder, instance: MemoryInstance, result: Result) -> None:
    folder.discard_result()
    folder.tables.write_vectors(instance, result.status, result._vectors)
    if learned := result._vectors.learned_steps():
        folder.tables.write_steps(learned)


def _replace_from_shards(
    folder: JobFolder, shards: RunShards, outcome: Outcome, names: NamesCopy
) -> None:
    status, ray = outcome.status, outcome.certificate
    tables = named_tables(status) if ray or status not in INFEASIBLE else []
    listings = {table: names.open(table.kind) for table in tables}
    folder.discard_result()
    for table, listing in listings.items():
        shards.call(write_part, folder.path, table, listing, ray)
    for table in STEPS.values() if outcome.primal_weight else ():
        shards.call(write_learned_steps, folder.path, table)
