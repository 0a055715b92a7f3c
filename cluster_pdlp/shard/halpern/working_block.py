"""The working set's lines, scaled and shifted to the anchor, and Halpern's steps on them."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from cluster_pdlp.exchange.halo import Halo
from cluster_pdlp.kernels import halpern
from cluster_pdlp.kernels.halpern import AxisMove, Shifted
from cluster_pdlp.loading.block import Axis
from cluster_pdlp.model.arrays import Floats, Numbers
from cluster_pdlp.model.instance import Kind

# A weight tends to its line's travel in an epoch, as a multiple of the mean, but not below this.
_LEAST_WEIGHT = 0.05
_LEAST_NORM = 0.01  # stands in for the norm of a line that has lost nearly all its entries


class StepSizes(NamedTuple):
    primal: float
    dual: float


class Move(NamedTuple):
    """From z to ẑ."""

    columns: AxisMove
    rows: AxisMove
    interaction: float  # (ŷ − y)ᵀA(x̂ − x)

    @property
    def mean_distances(self) -> dict[Kind, float]:
        columns, rows = (own.distance / max(1, own.lines) for own in (self.columns, self.rows))
        return {"column": columns, "row": rows}


class WorkingAxis(ABC):
    """The columns or the rows. A vector has the owned `lines`, and then any ghosts."""

    def __init__(self, axis: Axis, lines: Numbers, size: int, halo: Halo, dtype: DTypeLike) -> None:
        self.device, self.halo, self.lines = axis.device, halo, lines
        self.dual = axis.layout.kind == "row"
        self.spans = axis.device.spans(0, len(lines))
        empty = axis.device.xp.empty
        self.shifted = Shifted(*(empty(size, dtype) for _ in Shifted._fields))
        self.weights = empty(size, dtype)
        # A recorded step fills these two. In between, the first is scratch for the products.
        self.candidates, self.moves = empty(size, dtype), empty(size, dtype)

    @abstractmethod
    def multiply(self, across: Floats, out: Floats, magnitudes: bool = False) -> None:
        """By the scaled matrix, or by the magnitudes of its entries."""

    def half_step(self, across: Floats, size: float, k: int) -> None:
        self.multiply(across, self.candidates)
        step = self.dual, self.candidates, self.shifted, size, k
        self.device.run(halpern.half_step, self.spans, *step)
        self.halo.broadcast(self.shifted.offset)

    def recorded_half_step(self, across: Floats, size: float, k: int) -> AxisMove:
        """Gives the same bits."""
        self.multiply(across, self.candidates)
        step = self.dual, self.candidates, self.shifted, size, k, self.moves
        move = self.device.reduce(AxisMove(), halpern.recorded_half_step, self.spans, *step)
        self.halo.broadcast(self.shifted.offset)
        return move

    def learn(self, mean_distance: float) -> None:
        """Move each weight half way, geometrically, to what the recorded candidate suggests."""
        if 1e-30 < mean_distance < 1e30:
            weights, targets = self.owned(self.weights), np.abs(self.owned(self.candidates))
            targets *= (1 - _LEAST_WEIGHT) / mean_distance
            targets += _LEAST_WEIGHT
            weights *= targets
            np.sqrt(weights, out=weights)

    def owned(self, vector: Floats) -> Floats:
        return vector[: len(self.lines)]


class WorkingBlock:
    def __init__(self, columns: WorkingAxis, rows: WorkingAxis) -> None:
        self.columns, self.rows = columns, rows
        self.axes: dict[Kind, WorkingAxis] = {"column": columns, "row": rows}

    def set_steps(self) -> None:
        """For weights p and q, τ = p / |A|ᵀq and σ = q / |A|p.

        By Schur's test, any positive weights then keep the norm of the preconditioned matrix at or
        below 1. Weights in proportion to the way that is left to go make that way the shortest in
        the norm of the steps, which bounds the number of iterations.
        """
        for own, across in ((self.columns, self.rows), (self.rows, self.columns)):
            across.halo.broadcast(across.weights)
            own.multiply(across.weights, own.shifted.step, magnitudes=True)
            norms = own.owned(own.shifted.step)
            np.divide(own.owned(own.weights), norms.clip(_LEAST_NORM, None, out=norms), out=norms)

    def run(self, sizes: StepSizes, steps: range) -> None:
        for k in steps:
            self.columns.half_step(self.rows.shifted.offset, sizes.primal, k)
            self.rows.half_step(self.columns.shifted.offset, sizes.dual, k)

    def recorded_step(self, sizes: StepSizes, k: int) -> Move:
        columns, rows = self.columns, self.rows
        primal = columns.recorded_half_step(rows.shifted.offset, sizes.primal, k)
        dual = rows.recorded_half_step(columns.shifted.offset, sizes.dual, k)
        columns.halo.broadcast(columns.moves)
        changes = np.empty_like(rows.moves)
        rows.multiply(columns.moves, changes)
        return Move(primal, dual, rows.device.inner(rows.owned(rows.moves), rows.owned(changes)))
