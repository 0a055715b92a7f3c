"""A starting point, matched to its problem by name or by position and sent to the shards."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cluster_pdlp.direct.point import Point
from cluster_pdlp.formats.inputs import AnyInstance
from cluster_pdlp.formats.storage import skipping_missing_or_bad
from cluster_pdlp.kernels.records import merge
from cluster_pdlp.loading.name_hashes import StoredHashes, hashes_in_memory, stored_hashes
from cluster_pdlp.model.arrays import Vector, as_vector, first
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import KINDS, Kind, Slice
from cluster_pdlp.model.result import INFEASIBLE, Result, Status
from cluster_pdlp.shard.matching import MatchCount
from cluster_pdlp.shard.transfer.warm_start import EarlierPart, match_names, read_earlier
from cluster_pdlp.solver.group import RunShards

if TYPE_CHECKING:
    from cluster_pdlp.formats.parquet.tables import ParquetTable


class Earlier(NamedTuple):
    """An earlier result's tables for its `size` rows or columns, in memory or in storage."""

    size: int
    values: "Slice | ParquetTable"
    steps: "Slice | ParquetTable | None" = None
    names: Slice | StoredHashes | None = None  # their hashes

    @classmethod
    def of(cls, values: Vector) -> "Earlier":
        return cls(len(values), Slice(0, (values,)))

    def share(self, rank: int, count: int) -> EarlierPart:
        steps = self.steps and self.steps.share(rank, count)
        return EarlierPart(self.size, self.values.share(rank, count), steps)


class Match(NamedTuple):
    """How many of a problem's `size` rows or columns have a start, and whether by their names."""

    matched: int
    size: int
    by_name: bool


@dataclass(frozen=True)
class WarmStart:
    """The tables for x, for y, for both or for neither, and any primal weight of their steps."""

    tables: dict[Kind, Earlier] = field(default_factory=dict)
    primal_weight: float | None = None

    @classmethod
    def of(cls, given: Any, instance: AnyInstance) -> "WarmStart":
        """Check a `Result`, a pair (x, y) in which either may be None, or None."""
        if given is None:
            return cls()
        if isinstance(given, Result):
            return cls._of_result(given, instance)
        if not isinstance(given, tuple | list) or len(given) != 2 or np.isscalar(given[0]):
            raise InputError(
                f"warm_start is a {type(given).__name__}; expected a Result, an output folder or a "
                "pair (x, y), in which either may be None"
            )
        vectors = {
            kind: _checked(values, name, kind, instance)
            for values, name, kind in zip(given, "xy", KINDS, strict=True)
            if values is not None
        }
        return cls({kind: Earlier.of(vector) for kind, vector in vectors.items()})

    @classmethod
    def at(cls, point: Point) -> "WarmStart":
        """The start at a point that the solver itself has found."""
        return cls({"column": Earlier.of(point.x), "row": Earlier.of(point.y)})

    @classmethod
    def _of_result(cls, result: Result, instance: AnyInstance) -> "WarmStart":
        require_point(result.status)
        learned, tables = result._vectors.learned_steps(), {}
        for values, name, kind in zip((result.x, result.y), "xy", KINDS, strict=True):
            if values is None:
                continue
            if not np.isfinite(values).all():
                raise InputError(f"warm_start's {name} is not finite")
            names = None
            with skipping_missing_or_bad():  # they are read from a folder that may be gone
                names = result._names(kind) if result._names else None
            names = (
                hashes_in_memory(names) if names is not None and len(names) == len(values) else None
            )
            steps = learned and Slice(0, (learned.steps[kind],))
            tables[kind] = Earlier(len(values), Slice(0, (values,)), steps, names)
        return cls(tables, learned and learned.primal_weight).checked(instance)

    def checked(self, instance: AnyInstance) -> "WarmStart":
        """Return this start, or refuse it if neither names nor positions could match."""
        if not any(
            table.names and _has_names(instance, kind) for kind, table in self.tables.items()
        ):
            self._require_same_size(instance, "names are lacking")
        return self

    def send(self, shards: RunShards, instance: AnyInstance) -> dict[Kind, Match]:
        """Make this point the shards' candidate, moved within its bounds, and send its steps."""
        matches = {kind: self._match(shards, instance, kind) for kind in self.tables}
        if not any(match.by_name for match in matches.values()):
            self._require_same_size(instance, "the two share too few names")
        for kind, table in self.tables.items():
            by_name = matches[kind].by_name
            if not (by_name or table.size == matches[kind].size):
                zeros = Slice(0, (np.zeros(matches[kind].size),))
                table = Earlier(matches[kind].size, zeros, table.steps and zeros)
            parts = (table.share(rank, shards.size) for rank in range(shards.size))
            shards.scatter(read_earlier, ((kind, part, by_name) for part in parts))
        return matches

    def _match(self, shards: RunShards, instance: AnyInstance, kind: Kind) -> Match:
        """Match by name if most lines of the smaller problem do, and otherwise by position."""
        earlier, size, count = self.tables[kind], instance.header.size(kind), MatchCount()
        if earlier.names and (names := _hashes(instance, kind)):
            parts = (
                (kind, names.share(rank, shards.size), earlier.names.share(rank, shards.size))
                for rank in range(shards.size)
            )
            count = merge(shards.scatter(match_names, parts))
        most = 2 * count.matched > min(size, earlier.size)
        # If only lines without a name of their own are left over, their positions serve them too.
        in_place = size == earlier.size > count.matched == count.named and not count.moved
        if most and not in_place:
            return Match(count.matched, size, True)
        return Match(size if size == earlier.size else 0, size, False)

    def _require_same_size(self, instance: AnyInstance, reason: str) -> None:
        for kind, table in self.tables.items():
            if table.size != (size := instance.header.size(kind)):
                raise InputError(
                    f"warm_start holds {table.size} {kind}s, and {instance.header.source} has "
                    f"{size}. Lines are matched by name or else by position, and {reason}"
                )


def describe(matches: dict[Kind, Match]) -> str:
    """Say in a sentence how many lines a warm start has matched, and how."""
    counts = (
        f"{matched:,} of {size:,} {kind}s"
        + (" by name" if by_name else " by position" if matched else "")
        for kind, (matched, size, by_name) in matches.items()
    )
    return f"The warm start matched {' and '.join(counts)}."


def require_point(status: Status) -> None:
    """Refuse to start from a result of this status if it has no point."""
    if status in INFEASIBLE:
        raise InputError(f"warm_start is a result with status {status}, which has no point")


def _has_names(instance: AnyInstance, kind: Kind) -> bool:
    if isinstance(instance, MemoryInstance):
        return instance.names(kind) is not None
    return instance.tables[kind].folder.named


def _hashes(instance: AnyInstance, kind: Kind) -> Slice | StoredHashes | None:
    if isinstance(instance, MemoryInstance):
        return hashes_in_memory(instance.names(kind))
    return stored_hashes(instance.tables[kind])


def _checked(values: Any, name: str, kind: Kind, instance: AnyInstance) -> Vector:
    vector = as_vector(values, instance.header.size(kind), f"warm_start's {name}", kind)
    if (index := first(~np.isfinite(vector))) is not None:
        line = instance.label(kind, index)
        raise InputError(f"warm_start's {name} is {vector[index]} at {line}; it must be finite")
    return vector
