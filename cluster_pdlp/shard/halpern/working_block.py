"""The working set's lines, scaled and shifted to the origin, and Halpern's steps on them.

Subclasses differ in how they multiply. The fast layout is `packed` on a CPU and `cuda_graphs` on a
GPU, and the lean layout is `lean`.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cluster_pdlp.cutting.cost import step_cost
from cluster_pdlp.exchange.halo import Halo
from cluster_pdlp.kernels import halpern, weights
from cluster_pdlp.kernels.device import WORK_PER_LINE
from cluster_pdlp.kernels.halpern import AxisMove, Shifted
from cluster_pdlp.loading.block import Axis
from cluster_pdlp.model.arrays import Floats, Numbers
from cluster_pdlp.model.instance import Kind

LEAST_WEIGHT = 0.05  # to which the weight of a line that does not move tends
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


class WorkingAxis(ABC):
    """The working set's columns or rows. A vector has the owned `lines`, and then any ghosts."""

    entries: int  # that a product reads

    def __init__(self, axis: Axis, lines: Numbers, size: int, halo: Halo, dtype: DTypeLike) -> None:
        self.device, self.halo, self.lines = axis.device, halo, lines
        self.dual = axis.numbering.kind == "row"
        self.spans = axis.device.spans(0, len(lines))
        empty = axis.device.xp.empty
        self.shifted = Shifted(*(empty(size, dtype) for _ in Shifted._fields))
        self.weights = empty(size, dtype)
        # A recorded step fills these two. Other steps use the first as scratch for the products.
        self.candidates, self.moves = empty(size, dtype), empty(size, dtype)

    @abstractmethod
    def multiply(self, across: Floats, out: Floats, magnitudes: bool = False) -> None:
        """Multiply a vector of the other axis by the scaled matrix, or by its `magnitudes`."""

    def product(self, across: Floats, magnitudes: bool = False) -> Floats:
        """What `multiply` gives, in a new vector."""
        self.multiply(across, out := np.empty_like(self.weights), magnitudes)
        return out

    def half_step(self, across: Floats, size: float, k: int) -> None:
        """Update this axis in step `k` of the epoch, given the other axis's offsets."""
        self.multiply(across, self.candidates)
        self.update(size, k)

    def update(self, size: float, k: int) -> None:
        """Update this axis in step `k` of the epoch, given its products in `candidates`."""
        step = self.dual, self.candidates, self.shifted, size, k
        self.device.run(halpern.half_step, self.spans, *step)
        self.halo.broadcast(self.shifted.offset)

    def recorded_update(self, size: float, k: int) -> AxisMove:
        """Update this axis exactly as `update` does, and also fill `candidates` and `moves`."""
        step = self.dual, self.candidates, self.shifted, size, k, self.moves
        move = self.device.reduce(AxisMove(), halpern.recorded_half_step, self.spans, *step)
        self.halo.broadcast(self.shifted.offset)
        return move

    def learn_weights(self, mean_distance: float) -> None:
        """Move each weight half of the way to 0.05 + 0.95 |ẑ − z⁰| / `mean_distance`."""
        if 1e-30 < mean_distance < 1e30:
            points, gain = (
                (self.candidates, self.shifted.epoch_anchor),
                (1 - LEAST_WEIGHT) / mean_distance,
            )
            self.device.run(
                weights.learn_weights, self.spans, *points, LEAST_WEIGHT, gain, self.weights
            )

    def move_anchor(self) -> None:
        """Begin an epoch at the candidate of the last recorded step."""
        points = self.candidates, self.shifted.epoch_anchor, self.shifted.offset
        self.device.run(weights.move_anchors, self.spans, *points)
        self.halo.broadcast(self.shifted.offset)

    def owned(self, vector: NDArray[Any]) -> NDArray[Any]:
        """The entries of `vector` without its ghosts."""
        return vector[: len(self.lines)]


class WorkingBlock:
    """The two axes of the working set, and whole steps on them."""

    def __init__(self, columns: WorkingAxis, rows: WorkingAxis) -> None:
        self.columns, self.rows = columns, rows
        self.axes: dict[Kind, WorkingAxis] = {"column": columns, "row": rows}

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

    def recorded_step(self, sizes: StepSizes, k: int) -> Move:
        """Take step `k` of the epoch, keep its candidate and return its move."""
        columns, rows = self.columns, self.rows
        columns.multiply(rows.shifted.offset, columns.candidates)
        primal = columns.recorded_update(sizes.primal, k)
        dual = self.recorded_dual_half(sizes.dual, k)
        columns.halo.broadcast(columns.moves)
        changes = rows.owned(rows.product(columns.moves))
        return Move(primal, dual, rows.device.inner(rows.owned(rows.moves), changes))

    def recorded_dual_half(self, size: float, k: int) -> AxisMove:
        self.rows.multiply(self.columns.shifted.offset, self.rows.candidates)
        return self.rows.recorded_update(size, k)
