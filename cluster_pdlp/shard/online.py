"""AdaGrad on each entry's step, after Lu and Zhang's "Enhanced PDHG for Linear Programming".

The loss is the change of the Lagrangian in a step, and its gradient is taken in the scaled space.
"""

from dataclasses import dataclass

import numpy as np

from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.iterates import Iterates

_LEAST_GAIN = 1e-3  # the paper allows zero, from which an entry would never move again
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Learning:
    rate: float
    every: int
    normalize: bool


class OnlinePreconditioner:
    """An entry's step factor is that of the scaling times its gain."""

    def __init__(self, transport: Transport, iterates: Iterates, learning: Learning) -> None:
        self._transport = transport
        self._iterates = iterates
        self._learning = learning
        self._factors: dict[Kind, Vector] = {
            "column": iterates.primal.step_factor,
            "row": iterates.dual.step_factor,
        }
        self._gains = {kind: np.ones_like(own) for kind, own in self._factors.items()}
        self._squares = {kind: np.zeros_like(own) for kind, own in self._factors.items()}

    def state(self, kind: Kind) -> dict[str, Vector]:
        return {"gain": self._gains[kind], "squared_gradients": self._squares[kind]}

    def learn(self, taken: int, products: Vector, activities: Vector, reflected: Vector) -> None:
        """After step number `taken`, from its Aᵀy, Ax and Ax̄."""
        if taken % self._learning.every:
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
        if self._learning.normalize:
            device = self._iterates.block.device
            descent /= (
                self._transport.totals(device.fetch(device.inner(scaled, residual)))[0] or 1.0
            )
        squares += descent * descent
        gain += self._learning.rate * descent / np.sqrt(np.where(squares > 0, squares, 1.0))
        factor *= gain.clip(_LEAST_GAIN, None, out=gain)


def _beyond_rounding(bound: Vector, activities: Vector) -> Vector:
    """The residual. AdaGrad's first step ignores a gradient's size, and would act on noise."""
    residual = bound - activities
    return residual * (np.abs(residual) > _ROUNDING * np.abs(bound))
