"""The iterates on a problem with a quadratic objective, whose Hessian is H = Q + FᵀF.

The kernels take c − products for the gradient. So the columns' products here are Aᵀy − Hx.
"""

from typing import cast

import numpy as np

from cluster_pdlp.kernels.products.sparse import PRODUCT, SUM
from cluster_pdlp.loading.block import Block
from cluster_pdlp.model.arrays import Vector, largest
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
        of_rows = operator.product(operator.columns, self.y * (1 - self._soft))
        np.subtract(of_rows, gradient, out=self.products["column"][: len(gradient)])
        np.maximum(np.abs(self.primal.cost), np.abs(gradient), out=sizes)
        sums = QuadraticSums(inner(self.x, gradient), inner(sizes, sizes))
        return self._statistics()._replace(quadratic=sums)

    def audit(self, tolerance: float) -> Audit:
        scales = np.sqrt(self.primal.step_factor)
        sizes = self.primal.cost_size * (self.primal.cost_size > np.abs(self.primal.cost))
        at_point, at_unit = (
            _LEAST_GRADIENT * self._hessian_terms(x) for x in (np.abs(self.x), scales)
        )
        gradient, floor = largest(scales * np.maximum(sizes, at_point)), largest(scales * at_unit)
        return super().audit(tolerance)._replace(max_gradient=gradient, max_floor=floor)

    def lagging_residual(self) -> float:
        """The largest relative dual residual that is due to lagging multipliers of soft rows."""
        operator = self.operator
        lags = self._soft * (operator.product(operator.rows, self.x) + self.y)
        errors = np.abs(operator.product(operator.columns, lags))
        return largest(errors / (self.primal.unit + self.primal.cost_size))

    def settle(self) -> None:
        if (operator := self.operator).has_soft_rows:
            np.copyto(self.y, -operator.product(operator.rows, self.x), where=self._soft > 0)

    def multiply_origin(self, kind: Kind) -> None:
        super().multiply_origin(kind)
        origin = self.origin(kind)
        products = self.products[kind][: len(origin)]
        products += self._soft * origin if kind == "row" else -self._diagonal * origin

    def _magnitudes(self, kind: Kind) -> Vector:
        if kind == "row":
            return super()._magnitudes(kind)
        of_rows = self.operator.product(self.operator.columns, abs(self.y) * (1 - self._soft), SUM)
        return of_rows + self._hessian_terms(np.abs(self.x))

    def _hessian_terms(self, sizes: Vector) -> Vector:
        """The owned entries of (|Q| + |F|ᵀ|F|) · `sizes`."""
        operator = self.operator
        of_rows = operator.product(operator.rows, sizes, SUM) if operator.has_soft_rows else 0.0
        return self._hessian_times(SUM, sizes, of_rows)

    def _hessian_times(self, mode: int, vector: Vector, of_rows: Vector | float) -> Vector:
        """Fold the owned rows of H with `vector`, given the soft rows' folds with it `of_rows`."""
        out = self._diagonal * vector
        if coupling := self.operator.coupling:
            out += coupling.fold(mode, vector)
        if self.operator.has_soft_rows:
            out += self.operator.product(self.operator.columns, self._soft * of_rows, mode)
        return out
