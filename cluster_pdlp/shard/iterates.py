"""One shard's part of the anchor and the candidate, which all methods have."""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.kernels import statistics
from cluster_pdlp.kernels.statistics import AxisStatistics
from cluster_pdlp.kernels.vectors import Dual, Primal
from cluster_pdlp.loading.block import Block, allowed
from cluster_pdlp.model.arrays import Mask, Vector
from cluster_pdlp.model.instance import KINDS, Kind


class Statistics(NamedTuple):
    columns: AxisStatistics
    rows: AxisStatistics


class Iterates:
    """Starts at the candidate x̂ = clip(0), ŷ = 0."""

    def __init__(self, block: Block, step_factors: dict[Kind, Vector]) -> None:
        self.block = block
        rows, columns, zeros = block.rows, block.columns, block.device.xp.zeros
        self.primal = Primal(
            block.cost,
            columns.lower,
            columns.upper,
            step_factors["column"],
            anchor=zeros(columns.size),
            candidate=zeros(columns.size),
            excluded=zeros(columns.owned, bool),
        )
        self.dual = Dual(
            rows.lower,
            rows.upper,
            step_factors["row"],
            anchor=zeros(rows.size),
            candidate=zeros(rows.size),
            excluded=zeros(rows.owned, bool),
        )
        self.x = self.primal.candidate[: columns.owned]
        self.y = self.dual.candidate[: rows.owned]
        # `measure` leaves Aᵀŷ and Ax̂ here. In between, they are scratch.
        self.products = {kind: zeros(block.axis(kind).size) for kind in KINDS}
        self.project()

    def vectors(self, kind: Kind) -> Primal | Dual:
        return self.dual if kind == "row" else self.primal

    def point(self, kind: Kind) -> Vector:
        return self.y if kind == "row" else self.x

    def anchor(self, kind: Kind) -> Vector:
        return self.vectors(kind).anchor[: self.block.axis(kind).owned]

    def project(self) -> None:
        """Move the candidate within the column bounds, and to the signs that the rows allow."""
        self.x.clip(self.primal.lower, self.primal.upper, out=self.x)
        self.y[:] = allowed(self.y, self.dual.lower, self.dual.upper)

    def restart(self) -> None:
        for own in (self.primal, self.dual):
            np.copyto(own.anchor, own.candidate)

    def measure(self, bounds: int) -> Statistics:
        """Evaluate the candidate on this block's problem, with reduced costs at these `bounds`."""
        block, reduce, empty = self.block, self.block.device.reduce, AxisStatistics()
        products = block.multiply(block.columns, self.dual.candidate, self.products["column"])
        activities = block.multiply(block.rows, self.primal.candidate, self.products["row"])
        columns = block.columns.owned_spans, self.primal, products, bounds
        rows = block.rows.owned_spans, self.dual, activities
        return Statistics(
            reduce(empty, statistics.column_statistics, *columns),
            reduce(empty, statistics.row_statistics, *rows),
        )

    def kept_scales(self, kind: Kind) -> tuple[Vector, Mask]:
        """For all local lines: the scale, and whether it is in the working set."""
        axis, own = self.block.axis(kind), self.vectors(kind)
        scales = axis.device.xp.zeros(axis.size)
        np.sqrt(own.step_factor, out=scales[: axis.owned])
        scales[: axis.owned] *= ~own.excluded
        axis.halo.broadcast(scales)
        return scales, scales != 0

    def reduced_costs(self, bounds: int) -> Vector:
        """As last measured."""
        columns, out = self.block.columns, np.empty_like(self.x)
        arguments = self.primal, self.products["column"], bounds, out
        columns.device.run(statistics.reduced_costs, columns.owned_spans, *arguments)
        return out

    def state(self, kind: Kind) -> dict[str, Vector]:
        """The owned entries of the vectors that later steps depend on, by their stored names."""
        return {"step_factor": self.vectors(kind).step_factor, "anchor": self.anchor(kind)}
