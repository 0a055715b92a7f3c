"""The working set's lines, scaled and shifted to the origin, and Halpern's steps on them.

Subclasses differ in how they multiply. The fast layout is `packed` on a CPU and `cuda_graphs` on a
GPU, and the lean layout is `lean`.
"""

from typing import NamedTuple

from cluster_pdlp.cutting.cost import step_cost
from cluster_pdlp.kernels.device import WORK_PER_LINE
from cluster_pdlp.kernels.steps import weights
from cluster_pdlp.kernels.steps.halpern import AxisMove
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.halpern.lag import LagMove, WorkingLag
from cluster_pdlp.shard.halpern.working_axis import WorkingAxis

LEAST_NORM = 0.01  # stands in for the norm of a line that has lost nearly all its entries


class StepSizes(NamedTuple):
    """The scalars τ = η / ω and σ = η ω, which multiply every line's own step."""

    primal: float
    dual: float


class Move(NamedTuple):
    """Norms of one step's move from the iterate z to the candidate ẑ, in the scaled space."""

    columns: AxisMove = AxisMove()
    rows: AxisMove = AxisMove()
    interaction: float = 0.0  # (ŷ − y)ᵀA(x̂ − x)
    lag: LagMove = LagMove()

    @property
    def mean_distances(self) -> dict[Kind, float]:
        """The mean of |ẑ − z⁰| over the working set's columns, and over its rows."""
        columns, rows = (axis.distance / max(1, axis.lines) for axis in (self.columns, self.rows))
        return {"column": columns, "row": rows}


class StepLoad(NamedTuple):
    """What a step on the working set costs the shards, as `cutting.cost` models it."""

    work: int = 0
    max_work: int = 0
    max_cost: int = 0  # with the values that are sent
    shards: int = 1


class WorkingBlock:
    """The two axes of the working set, and whole steps on them."""

    def __init__(self, columns: WorkingAxis, rows: WorkingAxis) -> None:
        self.columns, self.rows = columns, rows
        self.axes: dict[Kind, WorkingAxis] = {"column": columns, "row": rows}
        self.lag: WorkingLag | None = None  # if Q couples columns

    def load(self) -> StepLoad:
        axes = self.axes.values()
        work = sum(axis.entries // 2 + WORK_PER_LINE * len(axis.lines) for axis in axes)
        return StepLoad(work, work, step_cost(work, sum(axis.halo.traffic for axis in axes)))

    def set_steps(self) -> None:
        """Set each column's step to p / |A|ᵀq and each row's to q / |A|p, for weights p and q.

        By Schur's test, any positive weights then keep the norm of the preconditioned matrix at or
        below 1. Weights in proportion to the distance that is left make that distance the least in
        the norm of the steps, which bounds the number of iterations.
        """
        for axis, across in ((self.columns, self.rows), (self.rows, self.columns)):
            across.halo.broadcast(across.weights)
            axis.multiply(across.weights, axis.shifted.step, magnitudes=True)
            if self.lag and axis is self.columns:
                self.lag.add_norms(axis.shifted.step)
            norms = axis.weights, LEAST_NORM, axis.shifted.step
            axis.device.run(weights.steps_from_norms, axis.spans, *norms)

    def learn_weights(self, mean_distances: dict[Kind, float]) -> None:
        """Update each line's weight from its distance between the anchor and the candidate."""
        for kind, axis in self.axes.items():
            axis.learn_weights(mean_distances[kind])

    def run(self, sizes: StepSizes, steps: range) -> None:
        """Take the steps with these numbers in the epoch."""
        for k in steps:
            self.columns.half_step(self.rows.shifted.offset, sizes.primal, k)
            self.rows.half_step(self.columns.shifted.offset, sizes.dual, k)
            if self.lag:
                self.lag.step(sizes.dual, k)

    def recorded_step(self, sizes: StepSizes, k: int) -> Move:
        """Take step `k` of the epoch, keep its candidate and return its move."""
        columns, rows = self.columns, self.rows
        columns.multiply(rows.shifted.offset, columns.candidates)
        primal = columns.recorded_update(sizes.primal, k)
        dual = self.recorded_dual_half(sizes.dual, k)
        columns.halo.broadcast(columns.moves)
        changes = rows.owned(rows.product(columns.moves))
        lag = self.lag.recorded_step(sizes.dual, k) if self.lag else LagMove()
        return Move(primal, dual, rows.device.inner(rows.owned(rows.moves), changes), lag)

    def recorded_dual_half(self, size: float, k: int) -> AxisMove:
        self.rows.multiply(self.columns.shifted.offset, self.rows.candidates)
        return self.rows.recorded_update(size, k)
