"""Which of two points is the better, in any units and however far both are from the optimum."""

import math
from typing import NamedTuple


class Flaws(NamedTuple):
    """A point's errors under one choice of reduced costs. The residuals are scaled norms."""

    primal_residual: float
    dual_residual: float
    gap: float  # |p − d|


class Standing(NamedTuple):
    """A point's scaled norms, and its errors under each choice of reduced costs."""

    x_size: float
    y_size: float
    choices: list[Flaws]

    def beats(self, other: "Standing", gap_weight: float) -> bool:
        """Whether this point's errors are worth no more of the objective than the `other`'s.

        Both are priced by the larger of the two points. By its own size the origin would have no
        error at all. The gap is not added to the residuals' worth, which it often only repeats.
        """
        x_size, y_size = max(self.x_size, other.x_size), max(self.y_size, other.y_size)
        own, others = (
            min(max(y_size * row + x_size * column, gap_weight * gap) for row, column, gap in flaws)
            for flaws in (self.choices, other.choices)
        )
        return self._is_finite() and (own <= others or not other._is_finite())

    def _is_finite(self) -> bool:
        return math.isfinite(self.x_size + self.y_size + min(map(sum, self.choices)))
