"""How the vectors of a finished solve reach the user: through this process or through storage."""

from typing import TYPE_CHECKING

import numpy as np

from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import INFEASIBLE, Result, Vectors, result_of
from cluster_pdlp.model.storage_errors import StorageError
from cluster_pdlp.shard.rays import Ray
from cluster_pdlp.shard.solution import owned_part, write_part
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.request import Outcome

if TYPE_CHECKING:
    from cluster_pdlp.formats.inputs import AnyInstance
    from cluster_pdlp.jobs.folder import JobFolder
    from cluster_pdlp.jobs.lease import Fence


def stored(
    shards: ShardGroup,
    outcome: Outcome,
    instance: "AnyInstance",
    options: Options,
    folder: "JobFolder",
    fence: "Fence",
) -> Result:
    summary, in_memory = outcome.summary, isinstance(instance, MemoryInstance)
    vectors = gather(shards, outcome) if in_memory else None
    result = result_of(summary, vectors, instance.name_source)
    try:
        fence.require_held()
        folder.discard_result()
        if isinstance(instance, MemoryInstance):
            folder.write_vectors(instance, summary.status, result._vectors)
        else:
            for table in folder.tables(summary.status, outcome.certificate is not None):
                listing = instance.tables[table.kind]
                shards.run(write_part, folder.path, table, listing, outcome.certificate)
        if outcome.basis:
            folder.write_basis(outcome.basis)
        fence.require_held()
        folder.commit(summary, options)
    except StorageError as error:
        error.result = result
        raise
    return result if in_memory else folder.stored_result()


def whole_vectors(shards: ShardGroup, kind: Kind, ray: Ray | None = None) -> list[Vector]:
    """Those of `Shard.solution`, or else the ray."""
    parts = shards.run(owned_part, kind, ray)
    vectors = [np.empty(sum(len(part.ids) for part in parts)) for _ in parts[0].fields]
    for ids, fields in parts:
        for vector, field in zip(vectors, fields, strict=True):
            vector[ids] = field
    return vectors


def gather(shards: ShardGroup, outcome: Outcome) -> Vectors:
    if ray := outcome.certificate:
        return Vectors(certificate=whole_vectors(shards, ray.kind, ray)[0])
    if outcome.summary.status in INFEASIBLE:
        return Vectors()
    x, reduced_costs = whole_vectors(shards, "column")
    activities, y = whole_vectors(shards, "row")
    return Vectors(
        x=x, y=y, reduced_costs=reduced_costs, activities=activities, basis=outcome.basis
    )
