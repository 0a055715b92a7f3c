"""The test for `optimal`, as a function of the statistics of the user's own problem.

The kernels in `kernels.checks` take those statistics. docs/internals/optimality.md states the test,
and `tools.verify` repeats it independently.
"""

import math
import operator
import sys
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

from cluster_pdlp.kernels.checks.audit import Residuals
from cluster_pdlp.kernels.checks.statistics import FINITE_BOUNDS, NEAR_BOUNDS, Errors
from cluster_pdlp.loading.block import Norms
from cluster_pdlp.loading.units import Units
from cluster_pdlp.model.instance import Header, Kind
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.iterates import Audit, Statistics
from cluster_pdlp.solver.judging.ranking import Flaws, Standing
from cluster_pdlp.solver.judging.scaled_gap import SCALED_LEEWAY, UNMET_LEEWAY, scaled_gap

# A point must still pass when someone else adds up its residuals in another order.
_SAFETY = 0.999
_GAP_CAP = 0.01
_NEAR_ROUNDING = 1e-10  # a scaled residual, as a part of the scaled point


@dataclass(frozen=True)
class Accuracy:
    """A point's objectives and errors in the user's sense and units."""

    objective: float
    dual_objective: float
    primal_residual: float  # these three are relative, as the tolerances test them
    dual_residual: float
    gap: float
    max_primal_violation: float
    max_dual_violation: float
    max_violation: float
    hidden_gap: float = 0.0  # the relative error of the objective that the residuals may conceal

    @property
    def residuals(self) -> dict[Kind, float]:
        """The primal residual under "row", and the dual one under "column"."""
        return {"row": self.primal_residual, "column": self.dual_residual}

    def figures(self) -> dict[str, float]:
        """The finite ones among the fields that a result states."""
        stated = {name: value for name, value in asdict(self).items() if name != "hidden_gap"}
        return {name: value for name, value in stated.items() if math.isfinite(value)}


class ErrorRatios(NamedTuple):
    """A point's errors, each as a multiple of its tolerance."""

    residuals: dict[Kind, float]
    worst: float


class Verdict(NamedTuple):
    """What the test makes of a point."""

    accuracy: Accuracy
    error: float  # the largest, as a multiple of its tolerance
    worst_error: float  # the same, as `Termination.worst_error` has it
    at_active_bounds: bool  # whether these are with reduced costs only where x is at a bound

    @property
    def optimal(self) -> bool:
        return self.error <= _SAFETY


class Termination:
    """The test of `options` on one problem. It has no state, so a point's verdict never changes."""

    def __init__(self, options: Options, header: Header, norms: Norms, units: Units) -> None:
        self._options = options
        self._header = header
        self._norms = norms
        self._units = Units() if options.norm == "l2" else units
        self.tol, self._gap_tol = options.tol, options.tolerances["gap_tol"]
        self.componentwise = options.norm == "componentwise"
        self.unmet_tolerance = UNMET_LEEWAY * options.tol  # the argument of an audit
        as_in_pdlp = options.traits.papers_reduced_costs and not options.polishes
        self.reduced_cost_rule = NEAR_BOUNDS if as_in_pdlp else FINITE_BOUNDS  # for the statistics

    def judge(self, statistics: Statistics, audit: Audit | None = None) -> Verdict:
        """Test a point with the better choice of reduced costs, if the method has a choice.

        Under the componentwise test, a point that `needs_audit` must come with its `audit`.
        """
        options = self._options
        has_choice = options.tuning.active_bounds and not options.traits.papers_reduced_costs
        verdicts = []
        for active in (False, True) if has_choice else (False,):
            accuracy = self._accuracy(statistics, audit, active)
            error = self._multiple_of_tolerance(accuracy, max(accuracy.gap, accuracy.hidden_gap))
            verdicts.append(Verdict(accuracy, error, self.worst_error(accuracy), active))
        return min(verdicts, key=lambda verdict: verdict.worst_error)

    def feasibility_accuracy(self, statistics: Statistics) -> Accuracy:
        """The accuracy of a side run's candidate, of which only one residual counts."""
        return self._accuracy(statistics, None, False)

    def needs_audit(self, statistics: Statistics) -> bool:
        """Whether the candidate may pass the componentwise test, which only an audit can tell."""
        columns, rows = statistics.axes
        rounded = {
            kind: own.errors.scaled_residual_squared <= _NEAR_ROUNDING**2 * across.size_squared
            for kind, own, across in [("row", rows, columns), ("column", columns, rows)]
        }
        rounded["column"] |= self._header.is_quadratic  # only an audit finds the terms of Hx
        return self.componentwise and any(
            choice.gap <= self._gap_tol
            and (choice.hidden_gap <= self._gap_tol or self._header.is_factored)
            and all(error <= self.tol or rounded[kind] for kind, error in choice.residuals.items())
            for choice in (self._accuracy(statistics, None, active) for active in (False, True))
        )

    def meets_stated_test(self, accuracy: Accuracy) -> bool:
        """Whether both residuals and the gap are within their tolerances, whatever they hide."""
        return self._multiple_of_tolerance(accuracy, accuracy.gap) <= _SAFETY

    def is_feasible(self, accuracy: Accuracy, residual: Kind) -> bool:
        """Whether the rows' or the columns' residual is within the tolerance."""
        return accuracy.residuals[residual] <= _SAFETY * self.tol

    def error_ratios(self, accuracy: Accuracy, only: Kind | None) -> ErrorRatios:
        """The errors over their tolerances. A side run has `only` one residual to meet."""
        residuals = {kind: self._over_tol(error) for kind, error in accuracy.residuals.items()}
        return ErrorRatios(residuals, residuals[only] if only else self.worst_error(accuracy))

    def worst_error(self, accuracy: Accuracy) -> float:
        """The largest error as a multiple of its tolerance, or infinity for a NaN, to rank points.

        A gap g counts as g / (1 + g / 0.01), since far from feasibility it says little.
        """
        gap = max(accuracy.gap, accuracy.hidden_gap)
        return self._multiple_of_tolerance(accuracy, gap / (1.0 + gap / _GAP_CAP))

    def is_better(self, first: Statistics, second: Statistics) -> bool:
        """Whether the first point is at least as near the optimum as the second."""
        return self._standing(first).beats(self._standing(second), self.tol / self._gap_tol)

    def _standing(self, statistics: Statistics) -> Standing:
        columns, rows = statistics.axes
        choices = [
            Flaws(
                math.sqrt(rows.errors.scaled_residual_squared),
                math.sqrt(errors.scaled_residual_squared),
                abs(operator.sub(*self._objectives(statistics, errors))),
            )
            for errors in (columns.errors, columns.active_errors)
        ]
        return Standing(math.sqrt(columns.size_squared), math.sqrt(rows.size_squared), choices)

    def _objectives(self, statistics: Statistics, columns: Errors) -> tuple[float, float]:
        """The primal and the dual objective, with the reduced costs of these `columns`."""
        sense, offset = self._header.sense, self._header.offset
        bend = statistics.quadratic.curvature / 2
        primal = statistics.columns.primal_objective + bend
        dual = columns.dual_objective + statistics.rows.errors.dual_objective - bend
        return sense * primal + offset, sense * dual + offset

    def _multiple_of_tolerance(self, accuracy: Accuracy, gap: float) -> float:
        errors = accuracy.primal_residual, accuracy.dual_residual, gap * (self.tol / self._gap_tol)
        return self._over_tol(max(errors)) if math.isfinite(sum(errors)) else math.inf

    def _over_tol(self, error: float) -> float:
        """The ratio stays finite however small the tolerance, as infinity means divergence."""
        return min(error / self.tol, sys.float_info.max)

    def _accuracy(self, statistics: Statistics, audit: Audit | None, active: bool) -> Accuracy:
        """The accuracy with reduced costs at the `active` bounds only, or by the run's own rule."""
        rows = statistics.rows.errors
        columns = statistics.columns.active_errors if active else statistics.columns.errors
        (primal, dual), offset = self._objectives(statistics, columns), self._header.offset
        costs_squared = max(self._norms.cost_squared, statistics.quadratic.cost_sizes_squared)
        size = self._units.objective + abs(primal) + abs(dual)
        slack = (columns.complementarity + rows.complementarity) / (1.0 + abs(primal - offset))
        worth = max(rows.weighted_residual, columns.weighted_residual)
        sizes: dict[Kind, float] = {
            "row": self._units.bound + math.sqrt(self._norms.bounds_squared),
            "column": self._units.cost + math.sqrt(costs_squared),
        }
        accuracy = Accuracy(
            objective=primal,
            dual_objective=dual,
            primal_residual=self._residual(_unaudited(rows), sizes["row"]),
            dual_residual=self._residual(_unaudited(columns), sizes["column"]),
            gap=abs(primal - dual) / size,
            max_primal_violation=rows.max_residual,
            max_dual_violation=columns.max_residual,
            max_violation=max(rows.max_residual, columns.max_residual, slack),
            hidden_gap=worth / size if self.componentwise else 0.0,
        )
        if not audit or self.worst_error(accuracy) == math.inf:
            return accuracy
        audited = audit.active_columns if active else audit.columns
        if self._header.is_factored:  # the rounding of Fx cancels in the objective
            worth = max(rows.weighted_residual, audited.residuals.weighted)
        error, unit = max(abs(primal - dual), worth), self._units.objective + abs(primal)
        as_gap = self._gap_tol / self.tol
        estimate = scaled_gap(audit, audited, error, primal - offset, unit, as_gap)
        return replace(
            accuracy,
            primal_residual=self._residual(audit.rows.residuals, sizes["row"]),
            dual_residual=self._residual(audited.residuals, sizes["column"]),
            hidden_gap=max(worth / size, min(1.0, estimate / SCALED_LEEWAY)),
        )

    def _residual(self, residuals: Residuals, size: float) -> float:
        if math.isnan(residuals.squared):  # a maximum can lose a NaN, and a sum cannot
            return math.nan
        l2 = math.sqrt(residuals.squared) / size
        linf = residuals.max_relative
        return {"l2": l2, "linf": linf, "componentwise": max(l2, linf)}[self._options.norm]


def _unaudited(errors: Errors) -> Residuals:
    """The residuals of an ordinary check, which allows nothing for rounding."""
    return Residuals(errors.residual_squared, errors.max_relative_residual)
