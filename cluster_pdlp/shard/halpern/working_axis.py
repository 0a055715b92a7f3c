"""The working set's columns or rows, scaled and shifted to the origin, and half steps on them."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cluster_pdlp.exchange.halo import Halo
from cluster_pdlp.kernels.steps import halpern, weights
from cluster_pdlp.kernels.steps.halpern import AxisMove, Shifted
from cluster_pdlp.loading.operator import Axis
from cluster_pdlp.model.arrays import Floats, Numbers, Vector

LEAST_WEIGHT = 0.05  # to which the weight of a line that does not move tends


class WorkingAxis(ABC):
    """The working set's columns or rows. A vector has the owned `lines`, and then any ghosts."""

    def __init__(self, axis: Axis, lines: Numbers, size: int, halo: Halo, dtype: DTypeLike) -> None:
        self.device, self.halo, self.lines = axis.device, halo, lines
        self.dual = axis.kind == "row"
        self.spans = axis.device.spans(0, len(lines))
        empty = axis.device.xp.empty
        damping = None if axis.curvature is None else empty(size, dtype)
        self.shifted = Shifted._make([*(empty(size, dtype) for _ in Shifted._fields[:-1]), damping])
        self.curvature: Floats | None = None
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

    def update(self, size: float, k: int, recording: bool) -> AxisMove:
        """Take this axis's half of step `k`, given its products in `candidates`.

        If `recording`, fill `candidates` and `moves`, and return the move's sums.
        """
        step, move = (self.dual, self.candidates, self.shifted, size, k), AxisMove()
        if recording:
            kernel = halpern.recorded_half_step
            move = self.device.reduce(move, kernel, self.spans, *step, self.moves)
        else:
            self.device.run(halpern.half_step, self.spans, *step)
        self.halo.broadcast(self.shifted.offset)
        return move

    def set_curvature(self, whole: Axis, step_factor: Vector) -> None:
        """Take any curvature of the `whole` axis's lines, in the scaled space."""
        if whole.curvature is not None:
            self.curvature = (whole.curvature * step_factor)[self.lines].astype(self.weights.dtype)

    def set_damping(self, size: float) -> None:
        """Prepare any curved lines for steps of this `size`, which a GPU takes without dividing."""
        if self.shifted.damping is not None and self.curvature is not None:
            steps = size * self.owned(self.shifted.step)
            np.divide(1, 1 + steps * self.curvature, out=self.owned(self.shifted.damping))

    def learn_weights(self, mean_distance: float) -> None:
        """Move each weight half of the way to 0.05 + 0.95 |ẑ − z⁰| / `mean_distance`."""
        if 1e-30 < mean_distance < 1e30:
            points = self.candidates, self.shifted.epoch_anchor
            target = LEAST_WEIGHT, (1 - LEAST_WEIGHT) / mean_distance
            self.device.run(weights.learn_weights, self.spans, *points, *target, self.weights)

    def move_anchor(self) -> None:
        """Begin an epoch at the candidate of the last recorded step."""
        points = self.candidates, self.shifted.epoch_anchor, self.shifted.offset
        self.device.run(weights.move_anchors, self.spans, *points)
        self.halo.broadcast(self.shifted.offset)

    def owned(self, vector: NDArray[Any]) -> NDArray[Any]:
        """The entries of `vector` without its ghosts."""
        return vector[: len(self.lines)]
