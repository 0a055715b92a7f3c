"""Bringing whole vectors from the shards into this process."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import KINDS, Kind, Listing
from cluster_pdlp.model.result import INFEASIBLE, LearnedSteps, Vectors
from cluster_pdlp.shard.certificates.rays import Ray
from cluster_pdlp.shard.transfer.solution import owned_part
from cluster_pdlp.solver.group import RunShards
from cluster_pdlp.solver.outcome import Outcome


def gather(shards: RunShards, outcome: Outcome) -> Vectors:
    """The vectors of a result: its certificate, or its point and any basis."""
    if ray := outcome.certificate:
        return Vectors(certificate=whole_vectors(shards, ray.kind, ray)[0])
    if outcome.status in INFEASIBLE:
        return Vectors()
    x, reduced_costs = whole_vectors(shards, "column")
    activities, y = whole_vectors(shards, "row")
    learned = None
    if outcome.primal_weight:
        by_shard = shards.call(attrgetter("learned_steps"))
        steps = {kind: _joined([own[kind] for own in by_shard])[0] for kind in KINDS}
        learned = LearnedSteps(steps, outcome.primal_weight)
    point = {"x": x, "y": y, "reduced_costs": reduced_costs, "activities": activities}
    return Vectors(**point, basis=outcome.basis, learned=learned)


def whole_vectors(shards: RunShards, kind: Kind, ray: Ray | None = None) -> list[Vector]:
    """In the user's numbering: `ray`, or else Ax and y, or x and the reduced costs."""
    return _joined(shards.call(owned_part, kind, ray))


def _joined(parts: Sequence[Listing]) -> list[Vector]:
    vectors = [np.empty(sum(len(part.ids) for part in parts)) for _ in parts[0].fields]
    for part in parts:
        for vector, field in zip(vectors, part.fields, strict=True):
            vector[part.ids] = field
    return vectors
