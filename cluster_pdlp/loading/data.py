"""The costs and bounds of the lines that one shard owns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cluster_pdlp.kernels.vectors import compacted
from cluster_pdlp.loading.fingerprint import fields_fingerprint
from cluster_pdlp.loading.operator import Operator
from cluster_pdlp.loading.units import Extent, Units
from cluster_pdlp.loading.vectors import without
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import KINDS, Kind

# A vector for each of `model.edits.FIELDS`, on the host and in the user's signs.
Fields = Mapping[Kind, list[Vector]]


class Bounds(NamedTuple):
    """The bounds of an axis. Each vector has an entry for every owned line, or one for all."""

    lower: Vector
    upper: Vector

    def each(self, function: Callable[[Vector], Vector]) -> "Bounds":
        return Bounds(function(self.lower), function(self.upper))

    def for_every_line(self, owned: int) -> "Bounds":
        """Read-only vectors with `owned` entries each."""
        return self.each(lambda side: np.broadcast_to(side, (owned,)))


@dataclass(frozen=True)
class Data:
    """What can change while the matrix stays loaded. A change makes a new `Data`."""

    cost: Vector  # always minimised: the user's costs times `sense`
    rows: Bounds
    columns: Bounds
    sense: float  # −1 if the user maximises, and otherwise 1
    units: Units  # of the whole problem
    fingerprint: int  # this shard's term for the user's costs and bounds

    @classmethod
    def of(cls, operator: Operator, fields: Fields, sense: float) -> "Data":
        """Take over `fields`, and move them to the operator's device. All shards call this."""
        fingerprint = 0
        for kind, vectors in fields.items():
            axis = operator.axis(kind)
            ids, *listed = without(axis.soft, axis.numbering.owned_ids(), *vectors)
            fingerprint += fields_fingerprint(kind, ids, listed)
        cost, *column_bounds = fields["column"]
        cost *= sense
        rows, columns = (Bounds(*map(compacted, sides)) for sides in (fields["row"], column_bounds))
        own = np.array([*Extent.of([cost]), *Extent.of([*rows, *columns])])
        whole = operator.transport.gathered(own).max(axis=0).tolist()
        units = Units.of(Extent(*whole[:2]), Extent(*whole[2:]), operator.is_quadratic)
        upload = operator.device.upload
        return cls(upload(cost), rows.each(upload), columns.each(upload), sense, units, fingerprint)

    def fields(self, operator: Operator) -> Fields:
        """New copies of the vectors that `of` was given."""
        to_host, fields = operator.device.to_host, {}
        for kind in KINDS:
            sides = self.bounds(kind).each(to_host).for_every_line(operator.axis(kind).owned)
            fields[kind] = [*sides.each(np.array)]
        fields["column"].insert(0, self.sense * to_host(self.cost))
        return fields

    def bounds(self, kind: Kind) -> Bounds:
        return self.rows if kind == "row" else self.columns

    def homogeneous(self) -> "Data":
        """These data with zero in place of every finite bound."""
        rows, columns = (
            bounds.each(lambda side: np.where(np.isinf(side), side, 0.0))
            for bounds in (self.rows, self.columns)
        )
        return replace(self, rows=rows, columns=columns)


def finite_part(bounds: Vector) -> Vector:
    """`bounds` with zeros in place of the infinite ones."""
    return np.where(np.isfinite(bounds), bounds, 0.0)


def bound_sizes(lower: Vector, upper: Vector) -> Vector:
    """The larger finite magnitude of each entry's bounds."""
    return np.maximum(np.abs(finite_part(lower)), np.abs(finite_part(upper)))


def project_multipliers(multipliers: Vector, lower: Vector, upper: Vector) -> Vector:
    """`multipliers` with zeros where a positive one lacks a lower bound, or a negative an upper."""
    return np.where(np.isfinite(np.where(multipliers > 0, lower, upper)), multipliers, 0.0)
