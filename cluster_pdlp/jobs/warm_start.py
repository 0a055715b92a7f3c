"""The starting point that the user gave."""

from typing import Any

import numpy as np

from cluster_pdlp.model.arrays import Vector, as_vector, first
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import Instance, Kind, Slice
from cluster_pdlp.model.result import INFEASIBLE, Result
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.group import ShardGroup


class WarmStart:
    """Checked on construction, so that a mistake shows before a cluster is started."""

    def __init__(self, given: Any, instance: Instance) -> None:
        x, y = _as_pair(given, instance)
        self._vectors: dict[Kind, Vector] = {}
        if x is not None:
            self._vectors["column"] = _checked(x, "x", "column", instance)
        if y is not None:
            self._vectors["row"] = _checked(y, "y", "row", instance)

    def send(self, shards: ShardGroup) -> None:
        for kind, vector in self._vectors.items():
            slices = (Slice.of((vector,), rank, shards.size) for rank in range(shards.size))
            shards.scatter(Shard.warm_start, ((kind, part) for part in slices))


def _as_pair(given: Any, instance: Instance) -> tuple[Any, Any]:
    if given is None:
        return None, None
    if isinstance(given, tuple | list) and len(given) == 2 and not np.isscalar(given[0]):
        return given[0], given[1]
    if isinstance(given, Result):
        status, vectors = given.status, given._vectors
    elif isinstance(given, str):
        from cluster_pdlp.jobs.folder import JobFolder

        folder = JobFolder(given)
        status = folder.read_result()[0].status
        vectors = folder.read_vectors(instance.header, status)
    else:
        raise InputError(
            f"warm_start is a {type(given).__name__}; expected a Result, an output folder or a "
            "pair (x, y), in which either may be None"
        )
    if status in INFEASIBLE:
        raise InputError(f"warm_start is a result with status {status}, which has no point")
    return vectors.x, vectors.y


def _checked(values: Any, name: str, kind: Kind, instance: Instance) -> Vector:
    vector = as_vector(values, instance.header.size(kind), f"warm_start's {name}", kind)
    if (index := first(~np.isfinite(vector))) is not None:
        place = instance.label(kind, index)
        raise InputError(f"warm_start's {name} is {vector[index]} at {place}; it must be finite")
    return vector
