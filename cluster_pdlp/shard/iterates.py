"""One shard's part of the two points that every method has.

The origin z° is the point of the last restart at a full check. The candidate ẑ is the point that
such a check measures, and at which a restart would begin. Both are in the user's units, as of a
minimisation.
"""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.kernels.checks import statistics
from cluster_pdlp.kernels.checks.audit import AxisAudit, audit_columns, audit_rows
from cluster_pdlp.kernels.checks.statistics import ACTIVE_BOUNDS, FINITE_BOUNDS, AxisStatistics
from cluster_pdlp.kernels.products.sparse import SUM
from cluster_pdlp.kernels.steps.working_set import kept_scales
from cluster_pdlp.kernels.vectors import Dual, Primal
from cluster_pdlp.loading.block import Block
from cluster_pdlp.loading.data import project_multipliers
from cluster_pdlp.model.arrays import Mask, Vector
from cluster_pdlp.model.instance import ACROSS, KINDS, Kind


class QuadraticSums(NamedTuple):
    """What a quadratic objective with the Hessian H adds to a candidate's statistics."""

    curvature: float = 0.0  # x̂ᵀHx̂
    cost_sizes_squared: float = 0.0  # of the larger of |c| and |Hx̂| in each column


class Statistics(NamedTuple):
    """The sums and maxima from which the driver finds a candidate's objectives and residuals."""

    columns: AxisStatistics = AxisStatistics()
    rows: AxisStatistics = AxisStatistics()
    quadratic: QuadraticSums = QuadraticSums()

    @property
    def axes(self) -> tuple[AxisStatistics, AxisStatistics]:
        return self.columns, self.rows


class Audit(NamedTuple):
    """A candidate's residuals beyond rounding, and the sizes of the data that they may affect."""

    columns: AxisAudit = AxisAudit()
    active_columns: AxisAudit = AxisAudit()  # under the rule ACTIVE_BOUNDS
    rows: AxisAudit = AxisAudit()
    max_gradient: float = 0.0  # of a quadratic term, scaled. It counts as a cost in use
    max_floor: float = 0.0  # the least that it is taken to be, for a scaled point of size 1


class Iterates:
    """The origin and the candidate on a block. The candidate starts at x̂ = clip(0), ŷ = 0.

    A line's step factor is the square of its scale: it multiplies that line's τ or σ.
    """

    def __init__(self, block: Block, step_factors: dict[Kind, Vector]) -> None:
        self.block, self.operator = block, block.operator
        operator, data = block.operator, block.data
        rows, columns, zeros = operator.rows, operator.columns, operator.device.xp.zeros
        self.primal = Primal(
            data.cost,
            data.columns.lower,
            data.columns.upper,
            step_factors["column"],
            origin=zeros(columns.size),
            candidate=zeros(columns.size),
            excluded=zeros(columns.owned, bool),
            cost_size=data.cost,
            unit=data.units.cost,
        )
        self.dual = Dual(
            data.rows.lower,
            data.rows.upper,
            step_factors["row"],
            origin=zeros(rows.size),
            candidate=zeros(rows.size),
            excluded=zeros(rows.owned, bool),
            unit=data.units.bound,
        )
        self.x = self.primal.candidate[: columns.owned]
        self.y = self.dual.candidate[: rows.owned]
        # `measure` leaves Aᵀŷ and Ax̂ here. Between two measurements, they are scratch.
        self.products = {kind: zeros(operator.axis(kind).size) for kind in KINDS}
        self.reduced_cost_rule = FINITE_BOUNDS
        self.project()

    def vectors(self, kind: Kind) -> Primal | Dual:
        return self.dual if kind == "row" else self.primal

    def point(self, kind: Kind) -> Vector:
        """The owned entries of ŷ for the rows, or of x̂ for the columns."""
        return self.y if kind == "row" else self.x

    def origin(self, kind: Kind) -> Vector:
        """The owned entries of y° for the rows, or of x° for the columns."""
        return self.vectors(kind).origin[: self.operator.axis(kind).owned]

    def project(self) -> None:
        """Move the candidate within the column bounds, and to the signs that the rows allow."""
        self.x.clip(self.primal.lower, self.primal.upper, out=self.x)
        self.y[:] = project_multipliers(self.y, self.dual.lower, self.dual.upper)

    def settle(self) -> None:
        """Set the candidate's multipliers of any soft rows to −Fx̂."""

    def multiply_origin(self, kind: Kind) -> None:
        """Set an axis's products to those of the origin, as a step there would use them."""
        origin = self.vectors(ACROSS[kind]).origin
        self.operator.multiply(self.operator.axis(kind), origin, self.products[kind])

    def move_origin(self) -> None:
        """Make the candidate the origin."""
        for side in (self.primal, self.dual):
            np.copyto(side.origin, side.candidate)

    def measure(self) -> Statistics:
        """Evaluate the candidate on the whole block, in double precision."""
        self.operator.multiply(self.operator.columns, self.dual.candidate, self.products["column"])
        self.operator.multiply(self.operator.rows, self.primal.candidate, self.products["row"])
        return self._statistics()

    def _statistics(self) -> Statistics:
        """Take the candidate's sums and maxima from its products."""
        operator, reduce, empty = self.operator, self.operator.device.reduce, AxisStatistics()
        products, activities = self.products["column"], self.products["row"]
        columns = operator.columns.owned_spans, self.primal, products, self.reduced_cost_rule
        rows = operator.rows.owned_spans, self.dual, activities
        return Statistics(
            reduce(empty, statistics.column_statistics, *columns),
            reduce(empty, statistics.row_statistics, *rows),
        )

    def audit(self, tolerance: float) -> Audit:
        """Judge each line of the candidate that was last measured against its own sum."""
        operator, reduce, empty = self.operator, self.operator.device.reduce, AxisAudit()
        columns = operator.columns.owned_spans, self.primal, self.products["column"]
        magnitudes = self._magnitudes("column")
        by_rule = [
            reduce(empty, audit_columns, *columns, magnitudes, rule, tolerance)
            for rule in (self.reduced_cost_rule, ACTIVE_BOUNDS)
        ]
        rows = operator.rows.owned_spans, self.dual, self.products["row"], self._magnitudes("row")
        of_rows = reduce(empty, audit_rows, *rows, tolerance, self.block.data.units.noise)
        return Audit(by_rule[0], by_rule[1], of_rows)

    def _magnitudes(self, kind: Kind) -> Vector:
        """The owned entries of |A||x̂| for the rows, or of |A|ᵀ|ŷ| for the columns."""
        across = self.vectors(ACROSS[kind]).candidate
        return self.operator.product(self.operator.axis(kind), np.abs(across), SUM)

    def activities(self) -> Vector:
        """The owned entries of Ax̂, as last measured."""
        return self.products["row"][: self.operator.rows.owned]

    def reduced_costs(self) -> Vector:
        """The owned columns' reduced costs, from the Aᵀŷ that was last measured."""
        columns, out = self.operator.columns, np.empty_like(self.x)
        arguments = self.primal, self.products["column"], self.reduced_cost_rule, out
        columns.device.run(statistics.reduced_costs, columns.owned_spans, *arguments)
        return out

    def kept_scales(self, kind: Kind, excluded: Mask | None = None) -> Vector:
        """The scale of each local line, ghosts included, or zero outside the working set.

        `excluded` marks the owned lines outside another set than the present one.
        """
        axis, side = self.operator.axis(kind), self.vectors(kind)
        scales = axis.device.xp.zeros(axis.size)
        excluded = side.excluded if excluded is None else excluded
        axis.device.run(kept_scales, axis.owned_spans, side.step_factor, excluded, scales)
        axis.halo.broadcast(scales)
        return scales
