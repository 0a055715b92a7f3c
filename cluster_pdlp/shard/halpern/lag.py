"""The lagging point u of a problem whose Q couples columns. `kernels.steps.lag` has its step."""

import numpy as np

from cluster_pdlp.kernels.products.lines import StoredLines
from cluster_pdlp.kernels.products.sparse import PRODUCT, SUM
from cluster_pdlp.kernels.steps import lag
from cluster_pdlp.kernels.steps.shifting import collect, spread
from cluster_pdlp.loading.coupling import Coupling
from cluster_pdlp.model.arrays import Floats, Vector
from cluster_pdlp.model.work import WORK_PER_LINE
from cluster_pdlp.shard.halpern.move import LagMove, Move, StepSizes
from cluster_pdlp.shard.halpern.working_axis import WorkingAxis
from cluster_pdlp.shard.iterates import Iterates


class LaggingPoint:
    """The vectors of u, which outlive a working block, and their steps beside one's columns.

    u's step is ρ = `weight` × σ.
    """

    def __init__(self, iterates: Iterates, coupling: Coupling) -> None:
        self.coupling, self.weight = coupling, 1.0
        self._iterates, self._device = iterates, coupling.device
        zeros, owned = self._device.xp.zeros, len(iterates.x)
        self._anchor, self._candidate = zeros(owned), zeros(owned)
        self._with_ghosts = zeros(coupling.size)
        self._point = self._with_ghosts[:owned]

    def vectors(self) -> dict[str, Vector]:
        return {"lag": self._point, "lag_anchor": self._anchor}

    def restart(self, at_origin: bool = False) -> None:
        """Begin an epoch at the recorded û, or else `at_origin` with no lag."""
        if at_origin:
            self._candidate[:] = self._iterates.origin("column")
        self._anchor[:] = self._point[:] = self._candidate

    def beside(self, columns: WorkingAxis) -> "WorkingLag":
        """The steps of u on a new working set. An excluded column has no lag."""
        primal, origin = self._iterates.primal, self._iterates.origin("column")
        vectors = self._anchor, self._candidate, self._point
        for vector in vectors:
            np.copyto(vector, origin, where=primal.excluded)
        places = np.flatnonzero(self.coupling.columns[columns.lines]).astype(np.uint32)
        lines = columns.lines[places]
        scales, costs = np.sqrt(primal.step_factor[lines]), self._device.xp.empty(len(lines))
        points = origin, self._anchor, self._candidate, self._with_ghosts
        data = lag.Lag(places, lines, scales, costs, *points)
        return WorkingLag(self, data, columns, primal.step_factor)


class WorkingLag:
    """Keeps the gradient Su in the shifted costs of the working set's `columns`."""

    def __init__(
        self, whole: LaggingPoint, data: lag.Lag, columns: WorkingAxis, step_factor: Vector
    ) -> None:
        self.coupling, self.data = whole.coupling, data
        self._whole, self._columns, self._step_factor = whole, columns, step_factor
        self._device = device = columns.device
        row_work = (
            self.coupling.nonzeros // max(1, int(self.coupling.columns.sum())) + WORK_PER_LINE
        )
        self._spans = device.spans(0, len(data.lines), lambda lines: lines * row_work)
        self._products = device.xp.empty(len(data.origin))
        self._bounds = np.empty_like(columns.owned(columns.weights))  # |S|p / p
        self._before: Vector | None = None  # u, before a recorded step

    def shift(self, cost: Vector, products: Vector) -> None:
        """Take the costs at a new origin, given `products` = Aᵀy°."""
        self.data.costs[:] = cost[self.data.lines] - products[self.data.lines]
        self.set_costs()

    def add_norms(self, norms: Floats) -> None:
        """Add the weight times |S|p to the columns' `norms`, where p has their own weights."""
        columns, sums = self._columns, self._bounds
        whole = self.coupling.fold(SUM, self._spread(columns.weights))
        self._device.run(collect, columns.spans, columns.lines, whole, self._step_factor, sums)
        columns.owned(norms)[:] += self._whole.weight * sums
        sums /= columns.owned(columns.weights)

    def apply(self, sizes: StepSizes, k: int, recording: bool) -> None:
        """Take step `k` of the epoch, after the columns have taken theirs."""
        data = self.data
        self._before = data.point[: len(data.origin)].copy() if recording else None
        step = data, self._columns.shifted.offset, self._whole.weight * sizes.dual, k
        self._device.run(lag.follow, self._spans, *step)
        self.set_costs()

    def measure(self, of_axes: Move) -> Move:
        """Add the lagging point's sums to the move of a recorded step."""
        columns, data, coupling, before = self._columns, self.data, self.coupling, self._before
        assert before is not None
        move, distance = data.candidate - before, data.candidate - data.anchor
        inner, change = self._device.inner, coupling.fold(PRODUCT, move)
        travel = columns.owned(columns.candidates) - columns.owned(columns.shifted.epoch_anchor)
        sums = LagMove(
            inner(change, move / self._whole.weight),
            inner(change, -self._spread(columns.moves)),
            inner(distance, coupling.fold(PRODUCT, distance)),
            inner(distance, coupling.margins * distance),
            inner(travel, self._bounds * travel),
        )
        return of_axes._replace(lag=sums)

    def set_costs(self) -> None:
        """Put the gradient at the present u into the shifted costs."""
        self.coupling.halo.broadcast(self.data.point)
        if isinstance(lines := self.coupling.lines, StoredLines):  # which can skip excluded rows
            self._device.run(
                lag.multiply_rows, self._spans, self.data, lines.matrix, self._products
            )
        else:
            lines.fold(PRODUCT, self.data.point, self._products)
        costs = self.data, self._products, self._columns.shifted.cost_or_kink
        self._device.run(lag.set_costs, self._spans, *costs)

    def costs_at_anchor(self) -> Floats:
        """The shifted costs with which the epoch began, wherever u is now."""
        point = self.data.point[: len(self.data.anchor)]
        present, point[:] = point.copy(), self.data.anchor
        self.set_costs()
        costs, point[:] = self._columns.shifted.cost_or_kink.copy(), present
        self.set_costs()
        return costs

    def _spread(self, packed: Floats) -> Vector:
        """A vector of the working set's columns, in the user's units and on all owned columns."""
        columns, out = self._columns, self._device.xp.zeros(len(self._products))
        self._device.run(spread, columns.spans, columns.lines, packed, self._step_factor, out)
        return out
