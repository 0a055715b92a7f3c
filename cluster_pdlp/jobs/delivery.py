"""Writing the outcome of a solve into its job's folder."""

from typing import TYPE_CHECKING

from cluster_pdlp.formats.parquet.vectors import STEPS
from cluster_pdlp.jobs.folder import JobFolder
from cluster_pdlp.jobs.lease import Fence
from cluster_pdlp.model.errors import UnreadableError
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Result, result_of
from cluster_pdlp.model.storage_errors import OutageError, StorageError
from cluster_pdlp.shard.solution import write_part
from cluster_pdlp.shard.warm_start import write_learned_steps
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.request import Outcome
from cluster_pdlp.stages.gathering import gather

if TYPE_CHECKING:
    from cluster_pdlp.formats.inputs import AnyInstance


def store_result(
    shards: ShardGroup,
    outcome: Outcome,
    instance: "AnyInstance",
    options: Options,
    folder: JobFolder,
    fence: Fence,
) -> Result:
    """Replace the folder's result: through this process, or by the shards for a Parquet instance.

    If storage fails, the error carries the result.
    """
    summary, in_memory = outcome.summary, isinstance(instance, MemoryInstance)
    vectors = gather(shards, outcome) if in_memory else None
    result = result_of(summary, vectors, instance.name_source)
    try:
        fence.require_held()
        folder.discard_result()
        if isinstance(instance, MemoryInstance):
            folder.write_vectors(instance, summary.status, result._vectors)
            if learned := result._vectors.learned_steps():
                folder.write_steps(learned)
        else:
            for table in folder.tables(summary.status, outcome.certificate is not None):
                listing = instance.tables[table.kind]
                shards.call(write_part, folder.path, table, listing, outcome.certificate)
            for table in STEPS.values() if outcome.primal_weight else ():
                shards.call(write_learned_steps, folder.path, table)
        if outcome.basis:
            folder.write_basis(outcome.basis)
        fence.require_held()
        folder.commit(instance.header, summary, options, outcome.primal_weight)
    except StorageError as error:
        error.result = result
        raise
    except UnreadableError as error:
        outage = OutageError(str(error))
        outage.result = result
        raise outage from None
    return result if in_memory else folder.stored_result()
