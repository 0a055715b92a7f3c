"""AdaGrad on each entry's step, after Lu and Zhang's "Enhanced PDHG for Linear Programming".

The loss is the change of the Lagrangian in a step, and its gradient is taken in the scaled space.
"""

from dataclasses import dataclass

import numpy as np

from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.iterates import Iterates

_LEAST_GAIN = 1e-3  # the paper allows zero, from which an entry would never move again
_ROUNDING = 1e-14


@dataclass(frozen=True)
class OnlineSettings:
    """The options `online_rate`, `online_every` and `online_normalize`."""

    rate: float
    every: int
    normalize: bool


class OnlinePreconditioner:
    """Learns a gain for each line, which multiplies the step factor that scaling gave it."""

    def __init__(self, iterates: Iterates, settings: OnlineSettings) -> None:
        self._transport = iterates.operator.transport
        self._iterates = iterates
        self._settings = settings
        self._factors: dict[Kind, Vector] = {
            "column": iterates.primal.step_factor,
            "row": iterates.dual.step_factor,
        }
        self._gains = {kind: np.ones_like(factor) for kind, factor in self._factors.items()}
        self._squares = {kind: np.zeros_like(factor) for kind, factor in self._factors.items()}

    def vectors(self, kind: Kind) -> dict[str, Vector]:
        """The gains and AdaGrad's sums of squares, by name."""
        return {"gain": self._gains[kind], "squared_gradients": self._squares[kind]}

    def learn(self, taken: int, products: Vector, activities: Vector, reflected: Vector) -> None:
        """Update the gains if that is due after step number `taken`, from its Aᵀy, Ax and Ax̄."""
        if taken % self._settings.every:
            return
        primal, dual = self._iterates.primal, self._iterates.dual
        x, y = self._iterates.x, self._iterates.y
        slope = primal.cost - products[: len(x)]
        self._update("column", slope, slope * ((primal.lower < x) & (x < primal.upper)))
        # A row counts as an equation at the bound that its multiplier belongs to.
        before, after = activities[: len(y)], reflected[: len(y)]
        bound = np.where(y > 0, dual.lower, np.where(y < 0, dual.upper, before))
        self._update("row", _beyond_rounding(bound, before), _beyond_rounding(bound, after))

    def _update(self, kind: Kind, residual: Vector, response: Vector) -> None:
        gain, squares, factor = self._gains[kind], self._squares[kind], self._factors[kind]
        factor /= gain
        scaled = factor * residual
        descent = scaled * response
        if self._settings.normalize:
            device = self._iterates.operator.device
            (total,) = self._transport.totals(device.fetch(device.inner(scaled, residual)))
            descent /= total or 1.0
        squares += descent * descent
        gain += self._settings.rate * descent / np.sqrt(np.where(squares > 0, squares, 1.0))
        factor *= gain.clip(_LEAST_GAIN, None, out=gain)


def _beyond_rounding(bound: Vector, activities: Vector) -> Vector:
    """`bound` − `activities` without rounding noise, on which AdaGrad would take a full step."""
    residual = bound - activities
    return residual * (np.abs(residual) > _ROUNDING * np.abs(bound))
