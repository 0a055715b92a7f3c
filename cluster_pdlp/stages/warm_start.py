"""A starting point, checked against its problem and sent to the shards."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cluster_pdlp.model.arrays import Vector, as_vector, first
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import KINDS, Instance, Kind, Slice
from cluster_pdlp.model.result import INFEASIBLE, Result, Status
from cluster_pdlp.shard.solution import read_start
from cluster_pdlp.solver.group import ShardGroup

if TYPE_CHECKING:
    from cluster_pdlp.formats.parquet.tables import ParquetTable


@dataclass(frozen=True)
class WarmStart:
    """A table with x, one with y, both or neither, each in memory or in storage."""

    tables: dict[Kind, "Slice | ParquetTable"]

    @classmethod
    def of(cls, given: Any, instance: Instance) -> "WarmStart":
        """Check a `Result`, a pair (x, y) in which either may be None, or None."""
        if isinstance(given, Result):
            require_point(given.status)
            given = given.x, given.y
        elif given is None:
            given = None, None
        elif not isinstance(given, tuple | list) or len(given) != 2 or np.isscalar(given[0]):
            raise InputError(
                f"warm_start is a {type(given).__name__}; expected a Result, an output folder or a "
                "pair (x, y), in which either may be None"
            )
        tables: dict[Kind, Slice | ParquetTable] = {
            kind: Slice(0, (_checked(values, name, kind, instance),))
            for values, name, kind in zip(given, "xy", KINDS, strict=True)
            if values is not None
        }
        return cls(tables)

    def send(self, shards: ShardGroup) -> None:
        """Make this point the shards' candidate, moved within its bounds."""
        for kind, table in self.tables.items():
            parts = (table.share(rank, shards.size) for rank in range(shards.size))
            shards.scatter(read_start, ((kind, part) for part in parts))


def require_point(status: Status) -> None:
    """Refuse to start from a result of this status if it has no point."""
    if status in INFEASIBLE:
        raise InputError(f"warm_start is a result with status {status}, which has no point")


def _checked(values: Any, name: str, kind: Kind, instance: Instance) -> Vector:
    vector = as_vector(values, instance.header.size(kind), f"warm_start's {name}", kind)
    if (index := first(~np.isfinite(vector))) is not None:
        line = instance.label(kind, index)
        raise InputError(f"warm_start's {name} is {vector[index]} at {line}; it must be finite")
    return vector
