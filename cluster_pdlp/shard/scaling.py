"""Row and column scales D₁ and D₂, and the norm of Ã = D₁AD₂. The matrix itself never changes."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from cluster_pdlp.kernels.sparse import LARGEST, SMALLEST, SUM
from cluster_pdlp.model.arrays import Indices, Vector
from cluster_pdlp.shard.block import Axis, Block, finite_part, inner

_SCALE_LIMIT = 1e60  # the square of a scale is a step size, and must leave room for the data


class Pass(Enum):
    GEOMETRIC_MEAN = auto()
    RUIZ = auto()
    POCK_CHAMBOLLE = auto()


class ScaledNorms(NamedTuple):
    cost_squared: float
    bounds_squared: float


class Scaling:
    def __init__(self, block: Block) -> None:
        self._block = block
        self._scales = {axis: np.ones(axis.size) for axis in (block.rows, block.columns)}
        self._lanczos: dict[Axis, Vector] = {}
        self._lanczos_axis = block.rows

    def scale(self, axis: Axis) -> Vector:
        return self._scales[axis][: axis.owned]

    def apply(self, kind: Pass) -> None:
        if kind is Pass.GEOMETRIC_MEAN:
            for axis in self._scales:
                largest = self._magnitudes(axis, LARGEST)
                smallest = np.minimum(self._magnitudes(axis, SMALLEST), largest)
                self._divide(axis, np.sqrt(smallest) * np.sqrt(largest))
        else:
            how = LARGEST if kind is Pass.RUIZ else SUM
            norms = {axis: self._magnitudes(axis, how) for axis in self._scales}
            for axis, norm in norms.items():
                self._divide(axis, np.sqrt(norm))

    def norms(self) -> ScaledNorms:
        """Of the scaled costs, and of all finite scaled row bounds with an equality counted once."""
        rows = self._block.rows
        cost = self._block.cost * self.scale(self._block.columns)
        lower = finite_part(rows.lower) * self.scale(rows)
        upper = finite_part(rows.upper) * self.scale(rows) * (rows.lower != rows.upper)
        return ScaledNorms(inner(cost, cost), inner(lower, lower) + inner(upper, upper))

    def start_bidiagonalization(self) -> float:
        """Begin Golub-Kahan on Ã with a random row vector. Returns its squared norm here."""
        rows, columns = self._block.rows, self._block.columns
        start = _noise(rows.layout.owned_ids())
        self._lanczos = {rows: start, columns: np.zeros(columns.owned)}
        self._lanczos_axis = rows
        return inner(start, start)

    def bidiagonalize(self, norm: float) -> float:
        """Half a step, given the norm of the last vector. Returns the next one's square here."""
        source = self._lanczos_axis
        target = self._lanczos_axis = self._block.across(source)
        self._lanczos[source] /= norm
        operand = np.empty(source.size)
        np.multiply(self._lanczos[source], self.scale(source), out=operand[: source.owned])
        vector = self._block.multiply(target, operand, np.empty(target.size))
        vector *= self.scale(target)
        vector -= norm * self._lanczos[target]
        self._lanczos[target] = vector
        return inner(vector, vector)

    def _magnitudes(self, axis: Axis, how: int) -> Vector:
        weights = self._scales[self._block.across(axis)]
        magnitudes = self._block.magnitudes(axis, weights, how)
        magnitudes *= self.scale(axis)
        return magnitudes

    def _divide(self, axis: Axis, divisors: Vector) -> None:
        scale = self.scale(axis)
        np.divide(scale, divisors, out=scale, where=divisors > 0)  # an empty line keeps its scale
        scale.clip(1 / _SCALE_LIMIT, _SCALE_LIMIT, out=scale)


def _noise(ids: Indices) -> Vector:
    """Uniform in [−½, ½), by SplitMix64 of the global number: the same on any number of shards."""
    bits = (ids.astype(np.uint64) + 1) * 0x9E3779B97F4A7C15
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB
    return bits / 2.0**64 - 0.5
