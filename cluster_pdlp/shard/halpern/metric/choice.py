"""Whether a shard's steps use the metric, and on which lines."""

from contextlib import suppress

import numpy as np

from cluster_pdlp.kernels.products.sparse import SUM
from cluster_pdlp.kernels.steps.metric import Scales, Travel
from cluster_pdlp.loading.footprint import PACKED_PER_NONZERO
from cluster_pdlp.model.arrays import Floats, Mask
from cluster_pdlp.model.instance import KINDS, Kind
from cluster_pdlp.shard.halpern.lag import WorkingLag
from cluster_pdlp.shard.halpern.layouts.layout import Layout
from cluster_pdlp.shard.halpern.metric.preconditioner import MetricState, Projected
from cluster_pdlp.shard.halpern.metric.projection import Projection
from cluster_pdlp.shard.halpern.metric.system import System
from cluster_pdlp.shard.halpern.preconditioner import Diagonal, Preconditioner
from cluster_pdlp.shard.iterates import Iterates


class Metric:
    """The metric on one block. It needs memory to spare.

    It has a `state` while it is in use. All shards call the methods together.
    """

    def __init__(self, iterates: Iterates) -> None:
        self.state: MetricState | None = None
        self.warning: str | None = None  # of what went wrong in ordering the factor
        self._iterates = iterates
        self._system: System | None = None

    def system(self) -> System | None:
        """The system, which is ordered at the first call, or None if its factor does not fit."""
        iterates, operator = self._iterates, self._iterates.operator
        if not self._system:
            # Steps in double precision need twice the packed matrix.
            room = iterates.block.beside_a_run().spare_bytes
            room -= 2 * PACKED_PER_NONZERO * operator.nonzeros
            room = min(room, iterates.block.host.memory)
            # Under another cut, rounding might find other idle lines than a checkpoint has.
            excluded = {kind: iterates.vectors(kind).excluded for kind in KINDS}
            self._system = System.of(
                iterates, excluded if self.state else idle_lines(iterates), room
            )
            self.warning = self._system.warning if self._system else None
        return self._system

    def turn_on(self, scales: Scales) -> None:
        """Use the metric in later working blocks, from the candidate and these `scales`."""
        point = {kind: self._iterates.point(kind).copy() for kind in KINDS}
        xp = self._iterates.operator.device.xp
        ones = {kind: xp.ones(len(point[kind]), np.float32) for kind in KINDS}
        travel = {kind: Travel(ones[kind], ones[kind].copy()) for kind in KINDS}
        self.state = MetricState(travel, point, np.zeros_like(point["row"]), scales)

    def turn_off(self) -> None:
        """Free the metric, and make the point at which it came on the candidate.

        Its own points may be worse to go on from, as it magnifies any drift of the multipliers.
        """
        for kind, point in self.state.departure.items() if self.state else ():
            self._iterates.point(kind)[:] = point
        self.state = self._system = None

    def vectors(self, kind: Kind) -> dict[str, Floats]:
        """The vectors that the metric has while it is in use, by name."""
        if not (state := self.state):
            return {}
        slacks = {"reflected_slack": state.slack_offset} if kind == "row" else {}
        return state.travel[kind]._asdict() | {"departure": state.departure[kind]} | slacks

    def preconditioner(self, layout: Layout, lag: WorkingLag | None) -> Preconditioner:
        """The metric if it is in use and fits, and else a step for each line."""
        if not (self.state and (system := self.system())):
            return Diagonal(layout, lag)
        operator, projection = self._iterates.operator, None
        with suppress(MemoryError):  # as when CuPy's pool is fragmented
            projection = Projection(operator, system, layout)
        if operator.transport.anyone(not projection) or not projection:
            return Diagonal(layout, lag)
        return Projected(layout, lag, projection, self.state)


def idle_lines(iterates: Iterates) -> dict[Kind, Mask]:
    """Mark the fixed columns, and the rows that no x within its bounds can violate."""
    operator, (lower, upper) = iterates.operator, iterates.block.bounds("column")
    finite = np.isfinite(upper - lower)
    middles = np.where(finite, lower, 0.0) / 2 + np.where(finite, upper, 0.0) / 2
    activities = operator.product(operator.rows, middles)
    reach = operator.product(operator.rows, np.minimum((upper - lower) / 2, 1e100), SUM)
    least, most = iterates.block.bounds("row")
    slack = (least <= activities - reach) & (activities + reach <= most) & (least < most)
    return {"row": slack, "column": lower == upper}
