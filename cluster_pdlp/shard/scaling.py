"""Row and column scales D₁ and D₂ that balance D₁AD₂. The stored matrix never changes."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from cluster_pdlp.kernels.products.sparse import LARGEST, SMALLEST, SMALLEST_SIGNIFICANT, SUM
from cluster_pdlp.loading.block import Block
from cluster_pdlp.loading.data import finite_part
from cluster_pdlp.loading.operator import Axis
from cluster_pdlp.model.arrays import Indices, Vector, largest
from cluster_pdlp.model.instance import Kind

_SCALE_LIMIT = 1e60  # the square of a scale is a step size, and must leave room for the data
_EXPONENTS = 1025  # the binary exponents of the numbers from 1/2 up


class Pass(Enum):
    """What a pass divides each line of the scaled matrix by. Its value is a mode of folding."""

    GEOMETRIC_MEAN = SMALLEST  # √(largest × smallest magnitude)
    SIGNIFICANT_MEAN = SMALLEST_SIGNIFICANT  # the same, with the smallest that is not negligible
    RUIZ = LARGEST  # √(largest magnitude)
    POCK_CHAMBOLLE = SUM  # √(sum of magnitudes)


class ScaledNorms(NamedTuple):
    """Squared norms of the scaled costs and row bounds, for the first primal weight."""

    cost_squared: float
    bounds_squared: float  # of all finite row bounds, an equality counted once
    bound_sizes_squared: float  # of the larger one in each row


class SizeCounts(NamedTuple):
    """How many nonzero scaled costs and row bounds have each binary exponent, from 0 up."""

    costs: Indices
    bounds: Indices


class Scaling:
    """The scales of one block, which start at 1 and are improved pass by pass."""

    def __init__(self, block: Block) -> None:
        self._operator = operator = block.operator
        self._data = block.data
        axes, xp = (operator.rows, operator.columns), operator.device.xp
        self._scales = {axis: xp.ones(axis.size) for axis in axes}
        # Two vectors for each axis, as fresh ones would cost more than the passes over them.
        self._scratch = {axis: [xp.empty(axis.size), xp.empty(axis.size)] for axis in axes}

    def scale(self, axis: Axis) -> Vector:
        """The scales of the owned lines of `axis`."""
        return self._scales[axis][: axis.owned]

    def apply(self, kind: Pass) -> float:
        """Make one pass, and return the largest factor by which it has changed a scale."""
        if kind in (Pass.GEOMETRIC_MEAN, Pass.SIGNIFICANT_MEAN):
            return max(self._divide_by_geometric_mean(axis, kind.value) for axis in self._scales)
        # Dividing a scale s by the root of its line's norm s·v gives √(s/v).
        norms = {axis: self._magnitudes(axis, kind.value, 0) for axis in self._scales}
        return max(self._set_scale(axis, self.scale(axis), norm) for axis, norm in norms.items())

    def write_step_factors(self, step_factors: dict[Kind, Vector]) -> None:
        """Set each line's step factor to the square of its scale."""
        for kind, factors in step_factors.items():
            np.square(self.scale(self._operator.axis(kind)), out=factors)

    def size_counts(self) -> SizeCounts:
        """Count the scaled costs and row bounds by size, for the driver to find the medians."""

        def counts(values: Vector) -> Indices:
            on_host = self._operator.device.to_host(values)
            return np.bincount(np.frexp(on_host[on_host != 0])[1].clip(0), minlength=_EXPONENTS)

        cost, lower, upper = map(counts, self._scaled_data())
        return SizeCounts(cost, lower + upper)

    def norms(self, far_cost: float, far_bound: float) -> ScaledNorms:
        """The norms of the scaled costs below `far_cost`, and row bounds below `far_bound`."""
        device, (cost, lower, upper) = self._operator.device, self._scaled_data()
        for values, far in ((cost, far_cost), (lower, far_bound), (upper, far_bound)):
            values *= np.abs(values) < far
        sizes = np.maximum(np.abs(lower), np.abs(upper))
        squares = device.fetch([device.inner(v, v) for v in (cost, lower, upper, sizes)])
        return ScaledNorms(squares[0], squares[1] + squares[2], squares[3])

    def largest_entry(self) -> float:
        """The largest magnitude in the owned rows of the scaled matrix."""
        rows = self._operator.rows
        return largest(self._magnitudes(rows, LARGEST, 0) * self.scale(rows))

    def smallest_entry(self, mode: int = SMALLEST) -> float:
        """The smallest magnitude in the owned rows of the scaled matrix, in this `mode`."""
        rows = self._operator.rows
        entries = self._magnitudes(rows, mode, 0) * self.scale(rows)
        return float(entries.min()) if rows.owned else np.inf

    def _scaled_data(self) -> tuple[Vector, Vector, Vector]:
        """The scaled costs, finite lower row bounds, and finite upper ones of inequalities."""
        (lower, upper), scale = self._data.rows, self.scale(self._operator.rows)
        cost = self._data.cost * self.scale(self._operator.columns)
        return cost, finite_part(lower) * scale, finite_part(upper) * scale * (lower != upper)

    def _divide_by_geometric_mean(self, axis: Axis, mode: int) -> float:
        product, smallest = self._magnitudes(axis, LARGEST, 0), self._magnitudes(axis, mode, 1)
        product *= np.minimum(smallest, product, out=smallest)  # for a line with none significant
        return self._set_scale(axis, 1.0, product)

    def _magnitudes(self, axis: Axis, mode: int, slot: int) -> Vector:
        """Fold the magnitudes along each line of `axis`, with only the other axis scaled."""
        weights = self._scales[self._operator.across(axis)]
        return self._operator.fold(axis, mode, weights, self._scratch[axis][slot])

    def _set_scale(self, axis: Axis, numerator: Vector | float, denominator: Vector) -> float:
        """Set the scales to √(numerator / denominator), and return their largest change.

        An empty line gets 1. `denominator` is overwritten.
        """
        np.copyto(denominator, numerator, where=~(denominator > 0))
        np.divide(numerator, denominator, out=denominator)
        new = np.sqrt(denominator, out=denominator)
        new.clip(1 / _SCALE_LIMIT, _SCALE_LIMIT, out=new)
        ratios = np.divide(new, self.scale(axis), out=self.scale(axis))
        change = max(float(ratios.max()), 1 / float(ratios.min())) if axis.owned else 1.0
        self.scale(axis)[:] = new
        return change
