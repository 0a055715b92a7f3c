"""The iterates on a problem with a quadratic objective, whose Hessian is H = Q + FᵀF.

The kernels take c − products for the gradient. So the columns' products here are Aᵀy − Hx.
"""

from typing import cast

import numpy as np

from cluster_pdlp.kernels.products.sparse import PRODUCT, SUM
from cluster_pdlp.loading.block import Block
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.iterates import Audit, Iterates, QuadraticSums, Statistics

# Hx may vanish at the optimum, so its size is taken to be at least this part of its terms.
_LEAST_GRADIENT = 1e-6


class QuadraticIterates(Iterates):
    """The origin and the candidate on a block with curvature.

    A soft row's multiplier tends to −Fx. A measurement takes that limit in its place, so that a
    status depends on the user's x and y alone.
    """

    def __init__(self, block: Block, step_factors: dict[Kind, Vector]) -> None:
        super().__init__(block, step_factors)
        self.primal = self.primal._replace(cost_size=np.abs(block.data.cost))
        self._diagonal = cast(Vector, self.operator.columns.curvature)
        self._soft = cast(Vector, self.operator.rows.curvature)  # 1 for a soft row, and otherwise 0

    def measure(self) -> Statistics:
        operator, inner, sizes = self.operator, self.operator.device.inner, self.primal.cost_size
        activities = operator.multiply(operator.rows, self.primal.candidate, self.products["row"])
        gradient = self._hessian_times(PRODUCT, self.x, activities)
        activities *= 1 - self._soft
        products = self._across(PRODUCT, self.y * (1 - self._soft), self.products["column"])
        products -= gradient
        np.maximum(np.abs(self.primal.cost), np.abs(gradient), out=sizes)
        sums = QuadraticSums(inner(self.x, gradient), inner(sizes, sizes))
        return self._statistics()._replace(quadratic=sums)

    def audit(self, tolerance: float) -> Audit:
        scales = np.sqrt(self.primal.step_factor)
        sizes = self.primal.cost_size * (self.primal.cost_size > np.abs(self.primal.cost))
        at_point, at_unit = (
            _LEAST_GRADIENT * self._hessian_terms(x) for x in (np.abs(self.x), scales)
        )
        gradient, floor = (
            float((scales * each).max()) if len(scales) else 0.0
            for each in (np.maximum(sizes, at_point), at_unit)
        )
        return super().audit(tolerance)._replace(max_gradient=gradient, max_floor=floor)

    def lagging_residual(self) -> float:
        operator = self.operator
        activities = operator.multiply(
            operator.rows, self.primal.candidate, np.empty_like(self.dual.origin)
        )
        errors = np.abs(self._across(PRODUCT, self._soft * (activities + self.y)))
        return (
            float((errors / (self.primal.unit + self.primal.cost_size)).max())
            if len(errors)
            else 0.0
        )

    def settle(self) -> None:
        operator = self.operator
        if operator.has_soft_rows:
            activities = operator.multiply(
                operator.rows, self.primal.candidate, self.products["row"]
            )
            np.copyto(self.y, -activities, where=self._soft > 0)

    def multiply_origin(self, kind: Kind) -> None:
        super().multiply_origin(kind)
        origin = self.origin(kind)
        products = self.products[kind][: len(origin)]
        products += self._soft * origin if kind == "row" else -self._diagonal * origin

    def _magnitudes(self, kind: Kind) -> Vector:
        if kind == "row":
            return super()._magnitudes(kind)
        of_rows = self._across(SUM, np.abs(self.y) * (1 - self._soft))
        return of_rows + self._hessian_terms(np.abs(self.x))

    def _hessian_terms(self, sizes: Vector) -> Vector:
        """The owned entries of (|Q| + |F|ᵀ|F|) · `sizes`."""
        operator, empty = self.operator, self.operator.device.xp.empty
        vector, of_rows = empty(operator.columns.size), empty(operator.rows.size)
        vector[: len(sizes)] = sizes
        if operator.has_soft_rows:
            of_rows = operator.fold(operator.rows, SUM, vector, of_rows)
        return self._hessian_times(SUM, sizes, of_rows)

    def _hessian_times(self, mode: int, vector: Vector, of_rows: Vector) -> Vector:
        """Fold the owned rows of H with `vector`, given the soft rows' folds with it `of_rows`."""
        out = self._diagonal * vector
        if coupling := self.operator.coupling:
            out += coupling.fold(mode, vector)
        if self.operator.has_soft_rows:
            out += self._across(mode, self._soft * of_rows)
        return out

    def _across(self, mode: int, owned: Vector, out: Vector | None = None) -> Vector:
        """Fold the columns with a vector over the `owned` rows."""
        operator, empty = self.operator, self.operator.device.xp.empty
        vector = empty(operator.rows.size)
        vector[: len(owned)] = owned
        return operator.fold(
            operator.columns, mode, vector, empty(operator.columns.size) if out is None else out
        )
