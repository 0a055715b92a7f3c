"""One shard's part of a problem: an operator with its data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cluster_pdlp.loading.data import Bounds, Data, bound_sizes
from cluster_pdlp.loading.footprint import MemoryLimit, run_bytes
from cluster_pdlp.loading.operator import Operator
from cluster_pdlp.loading.units import Units
from cluster_pdlp.loading.vectors import update_owned
from cluster_pdlp.model.edits import FIELDS
from cluster_pdlp.model.instance import Kind, Listing


class Norms(NamedTuple):
    """The squared norms of the costs and the row bounds, to which tolerances are relative."""

    cost_squared: float
    bounds_squared: float


class CrossedBounds(NamedTuple):
    """A row or a column whose lower bound exceeds its upper one."""

    kind: Kind
    number: int
    lower: float
    upper: float


@dataclass(frozen=True)
class Block:
    """A shard's part of a problem. Blocks that differ only in their data share one operator."""

    operator: Operator
    data: Data
    held_bytes: int  # for the operator and one run, without a packed copy of the matrix
    spare_bytes: int  # that the shard has beside those
    host: MemoryLimit  # whose memory and threads a shard on a GPU has too

    def bounds(self, kind: Kind) -> Bounds:
        """An axis's bounds, with an entry for every owned line."""
        return self.data.bounds(kind).for_every_line(self.operator.axis(kind).owned)

    def edited(self, values: Mapping[str, Listing]) -> "Block":
        """This block with new values, of which each shard brings any part."""
        operator, fields = self.operator, self.data.fields(self.operator)
        for kind, names in FIELDS.items():
            numbering = operator.axis(kind).numbering
            for name, vector in zip(names, fields[kind], strict=True):
                if name in values:
                    update_owned(operator.transport, numbering, values[name], [vector])
        return replace(self, data=Data.of(operator, fields, self.data.sense))

    def without_costs(self) -> "Block":
        """The problem of finding a feasible x, in which any soft rows are free."""
        operator, rows = self.operator, self.data.rows
        if (soft := operator.rows.curvature) is not None:
            rows = Bounds(
                np.where(soft > 0, -np.inf, rows.lower), np.where(soft > 0, np.inf, rows.upper)
            )
        data = replace(self.data, cost=operator.device.xp.zeros(operator.columns.owned), rows=rows)
        return replace(self, operator=operator.linear_part(), data=data)

    def homogeneous(self) -> "Block":
        """The problem of finding a feasible y."""
        return replace(self, data=self.data.homogeneous())

    def beside_a_run(self) -> "Block":
        """This block for a second run, whose spare bytes are negative if that does not fit."""
        lines = self.operator.rows.size + self.operator.columns.size
        return replace(self, spare_bytes=self.spare_bytes - run_bytes(lines))

    def units(self) -> Units:
        return self.data.units

    def norms(self) -> Norms:
        """This shard's terms of ‖c‖² and ‖q‖², where q is each row's larger finite bound."""
        inner, sizes = self.operator.device.inner, bound_sizes(*self.bounds("row"))
        return Norms(inner(self.data.cost, self.data.cost), inner(sizes, sizes))

    def crossed_bounds(self) -> list[CrossedBounds]:
        """The first owned row and the first owned column, if any, whose bounds are crossed."""
        found = []
        for axis in (self.operator.rows, self.operator.columns):
            lower, upper = self.bounds(axis.kind)
            if len(positions := axis.device.to_host(np.flatnonzero(lower > upper))):
                ids = axis.numbering.to_global(positions)
                at = int(positions[ids.argmin()])
                bounds = float(lower[at]), float(upper[at])
                found.append(CrossedBounds(axis.kind, int(ids.min()), *bounds))
        return found
