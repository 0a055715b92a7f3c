"""Bringing whole vectors from the shards into this process."""

import numpy as np

from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.result import INFEASIBLE, Vectors
from cluster_pdlp.shard.rays import Ray
from cluster_pdlp.shard.solution import owned_part
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.request import Outcome


def gather(shards: ShardGroup, outcome: Outcome) -> Vectors:
    """The vectors of a result: its certificate, or its point and any basis."""
    if ray := outcome.certificate:
        return Vectors(certificate=whole_vectors(shards, ray.kind, ray)[0])
    if outcome.summary.status in INFEASIBLE:
        return Vectors()
    x, reduced_costs = whole_vectors(shards, "column")
    activities, y = whole_vectors(shards, "row")
    return Vectors(
        x=x, y=y, reduced_costs=reduced_costs, activities=activities, basis=outcome.basis
    )


def whole_vectors(shards: ShardGroup, kind: Kind, ray: Ray | None = None) -> list[Vector]:
    """In the user's numbering: `ray`, or else Ax and y, or x and the reduced costs."""
    parts = shards.call(owned_part, kind, ray)
    vectors = [np.empty(sum(len(part.ids) for part in parts)) for _ in parts[0].fields]
    for ids, fields in parts:
        for vector, field in zip(vectors, fields, strict=True):
            vector[ids] = field
    return vectors
