"""The sizes of a step, and the sums that measure it."""

from typing import NamedTuple

from cluster_pdlp.kernels.steps.halpern import AxisMove
from cluster_pdlp.model.instance import Kind


class StepSizes(NamedTuple):
    """The scalars τ = η / ω and σ = η ω, which multiply every line's own step."""

    primal: float
    dual: float


class LagMove(NamedTuple):
    """The sums that measure the lagging point's step from u to û, and its epoch up to û."""

    squared: float = 0.0  # ‖û − u‖², in the norm of the steps
    interaction: float = 0.0  # −(û − u)ᵀS(x̂ − x)
    distance_squared: float = 0.0  # (û − u⁰)ᵀS(û − u⁰)
    margin: float = 0.0  # how negative the rounding of the data can make `distance_squared`
    bound_squared: float = 0.0  # Σ (|S|p / p) (x̂ − x⁰)², for the columns' weights p


class Move(NamedTuple):
    """Norms of one step's move from the iterate z to the candidate ẑ, in the scaled space."""

    columns: AxisMove = AxisMove()
    rows: AxisMove = AxisMove()
    interaction: float = 0.0  # (ŷ − y)ᵀA(x̂ − x)
    lag: LagMove = LagMove()

    @property
    def mean_distances(self) -> dict[Kind, float]:
        """The mean of |ẑ − z⁰| over the working set's columns, and over its rows."""
        columns, rows = (axis.distance / max(1, axis.lines) for axis in (self.columns, self.rows))
        return {"column": columns, "row": rows}
