"""The starting point that the user gave."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cluster_pdlp.model.arrays import Vector, as_vector, first
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import Instance, Kind, Slice, whole
from cluster_pdlp.model.result import INFEASIBLE, Result, Status
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.group import ShardGroup

if TYPE_CHECKING:
    from cluster_pdlp.formats.parquet.tables import ParquetTable

    Tables = dict[Kind, Slice | ParquetTable]


class WarmStart:
    """Checked on construction, so that a mistake shows before a cluster is started."""

    def __init__(self, given: Any, instance: Instance) -> None:
        self._tables = (
            _stored(given, instance) if isinstance(given, str) else _given(given, instance)
        )

    def send(self, shards: ShardGroup) -> None:
        for kind, table in self._tables.items():
            parts = (table.share(rank, shards.size) for rank in range(shards.size))
            shards.scatter(Shard.warm_start, ((kind, part) for part in parts))


def _stored(location: str, instance: Instance) -> "Tables":
    """Shards that read the instance from storage read their parts of the start from there too."""
    from cluster_pdlp.formats.parquet.vectors import DUAL, PRIMAL  # PyArrow is slow to import
    from cluster_pdlp.jobs.folder import JobFolder

    folder = JobFolder(location)
    _require_point(folder.read_result()[0].status)
    tables: Tables = {}
    for stored, field in [(PRIMAL, "value"), (DUAL, "dual")]:
        table = replace(stored.open(folder.path, instance.header), fields=(field,), finite=True)
        tables[table.kind] = table
        if isinstance(instance, MemoryInstance):
            tables[table.kind] = Slice(0, tuple(whole(table, table.kind, table.size)))
    return tables


def _given(given: Any, instance: Instance) -> "Tables":
    if isinstance(given, Result):
        _require_point(given.status)
        given = given.x, given.y
    elif given is None:
        given = None, None
    elif not isinstance(given, tuple | list) or len(given) != 2 or np.isscalar(given[0]):
        raise InputError(
            f"warm_start is a {type(given).__name__}; expected a Result, an output folder or a "
            "pair (x, y), in which either may be None"
        )
    kinds: list[Kind] = ["column", "row"]
    return {
        kind: Slice(0, (_checked(values, name, kind, instance),))
        for values, name, kind in zip(given, "xy", kinds, strict=True)
        if values is not None
    }


def _require_point(status: Status) -> None:
    if status in INFEASIBLE:
        raise InputError(f"warm_start is a result with status {status}, which has no point")


def _checked(values: Any, name: str, kind: Kind, instance: Instance) -> Vector:
    vector = as_vector(values, instance.header.size(kind), f"warm_start's {name}", kind)
    if (index := first(~np.isfinite(vector))) is not None:
        place = instance.label(kind, index)
        raise InputError(f"warm_start's {name} is {vector[index]} at {place}; it must be finite")
    return vector
