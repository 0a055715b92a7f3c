"""The test for `optimal`, as a function of the statistics of the user's own problem.

`kernels.statistics` takes those statistics, and `tools.verify` repeats the test independently.
"""

import math
from dataclasses import dataclass

from cluster_pdlp.kernels.statistics import Errors
from cluster_pdlp.loading.block import Norms
from cluster_pdlp.model.instance import Header, Kind
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.iterates import Statistics

# A point must still pass when someone else adds up its residuals in another order.
_SAFETY = 0.999
_GAP_CAP = 0.01


@dataclass(frozen=True)
class Accuracy:
    """A point's objectives and errors in the user's sense and units, as a result states them."""

    objective: float
    dual_objective: float
    primal_residual: float  # these three are relative, as the tolerances test them
    dual_residual: float
    gap: float
    max_primal_violation: float
    max_dual_violation: float
    max_violation: float

    @property
    def residuals(self) -> dict[Kind, float]:
        """The primal residual under "row", and the dual one under "column"."""
        return {"row": self.primal_residual, "column": self.dual_residual}


class Termination:
    """Turns the shards' statistics into an `Accuracy`, and tests it against the tolerances."""

    def __init__(self, options: Options, header: Header, norms: Norms) -> None:
        self._options = options
        self._header = header
        self._norms = norms

    def accuracy(self, statistics: Statistics) -> Accuracy:
        """The accuracy of the main run's candidate, with the better choice of reduced costs."""
        return self._accuracy(statistics, self.prefers_active_bounds(statistics))

    def prefers_active_bounds(self, statistics: Statistics) -> bool:
        """Whether the point does better with reduced costs only where x is at a bound."""
        if self._options.method != "halpern":  # the others keep to their papers
            return False
        at_active_bounds = self.worst_error(self._accuracy(statistics, True))
        return at_active_bounds < self.worst_error(self._accuracy(statistics, False))

    def feasibility_accuracy(self, statistics: Statistics) -> Accuracy:
        """The accuracy of a feasibility run's candidate, of which only one residual counts."""
        return self._accuracy(statistics, False)

    def _accuracy(self, statistics: Statistics, active_bounds: bool) -> Accuracy:
        rows, columns = statistics.rows.errors, statistics.columns.errors
        if active_bounds:
            columns = statistics.columns.active_errors
        sense, offset = -1.0 if self._header.maximize else 1.0, self._header.offset
        primal = sense * statistics.columns.primal_objective + offset
        dual = sense * (columns.dual_objective + rows.dual_objective) + offset
        slack = (columns.complementarity + rows.complementarity) / (1.0 + abs(primal - offset))
        return Accuracy(
            objective=primal,
            dual_objective=dual,
            primal_residual=self._residual(rows, self._norms.bounds_squared),
            dual_residual=self._residual(columns, self._norms.cost_squared),
            gap=abs(primal - dual) / (1.0 + abs(primal) + abs(dual)),
            max_primal_violation=rows.max_residual,
            max_dual_violation=columns.max_residual,
            max_violation=max(rows.max_residual, columns.max_residual, slack),
        )

    def is_optimal(self, accuracy: Accuracy) -> bool:
        """Whether both residuals and the gap are within their tolerances."""
        return self._multiple_of_tolerance(accuracy, accuracy.gap) <= _SAFETY

    def is_feasible(self, accuracy: Accuracy, residual: Kind) -> bool:
        """Whether the rows' or the columns' residual is within the tolerance."""
        return accuracy.residuals[residual] <= _SAFETY * self._options.tol

    def worst_error(self, accuracy: Accuracy) -> float:
        """The largest error as a multiple of its tolerance, or infinity for a NaN, to rank points.

        A gap g counts as g / (1 + g / 0.01), since far from feasibility it says little.
        """
        return self._multiple_of_tolerance(accuracy, accuracy.gap / (1.0 + accuracy.gap / _GAP_CAP))

    def _multiple_of_tolerance(self, accuracy: Accuracy, gap: float) -> float:
        tol, gap_tol = self._options.tol, self._options.gap_tol or self._options.tol
        errors = accuracy.primal_residual, accuracy.dual_residual, gap * (tol / gap_tol)
        return max(errors) / tol if math.isfinite(sum(errors)) else math.inf

    def _residual(self, axis: Errors, reference_squared: float) -> float:
        if math.isnan(axis.residual_squared):  # a maximum can lose a NaN, and a sum cannot
            return math.nan
        if self._options.norm == "linf":
            return axis.max_relative_residual
        return math.sqrt(axis.residual_squared) / (1.0 + math.sqrt(reference_squared))
