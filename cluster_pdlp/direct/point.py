"""A primal and dual point, and a quick estimate of how far it is from `optimal`."""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.direct.hessian import hessian_times
from cluster_pdlp.kernels.audit import ROUNDING
from cluster_pdlp.loading.block import bound_sizes, finite_part, project_multipliers
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.problem import Problem


class Point(NamedTuple):
    """A primal vector x and the rows' multipliers y, in the user's units and signs."""

    x: Vector
    y: Vector


def sense_of(problem: Problem) -> float:
    """Return the factor that makes the objective a minimisation's: −1 to maximise, or else 1."""
    return -1.0 if problem.maximize else 1.0


def worst_error(problem: Problem, options: Options, point: Point) -> float:
    """Return the worst of a point's two residuals and its gap, as a multiple of the tolerance.

    This only guides the whole-problem steps. The shards' check decides whether a point is optimal.
    """
    p, sense = problem, sense_of(problem)
    x, y = (
        point.x.clip(p.col_lower, p.col_upper),
        project_multipliers(sense * point.y, p.row_lower, p.row_upper),
    )
    slopes = hessian_times(p, x)
    bend, cost_sizes = np.sum(slopes * x) / 2, np.maximum(np.abs(p.c), np.abs(slopes))
    activities, gradient = p.A @ x, sense * (p.c + slopes) - p.A.T @ y
    primal = np.sum(p.c * x) + bend + p.offset

    nearest = activities.clip(p.row_lower, p.row_upper)
    violations, componentwise = np.abs(activities - nearest), options.norm == "componentwise"
    row_terms, column_terms = 0.0, 0.0
    if componentwise:
        magnitudes = abs(p.A)
        row_terms, column_terms = magnitudes @ np.abs(x), np.abs(p.c) + magnitudes.T @ np.abs(y)
        column_terms += hessian_times(p, x, magnitudes=True)

    def relative(residual: Vector, terms: Vector | float, own: Vector, whole: Vector) -> float:
        residual = (residual - ROUNDING * terms).clip(0.0)
        linf = np.max(residual / (1 + np.abs(own)), initial=0.0)
        l2 = np.sqrt(np.sum(residual**2)) / (1 + np.sqrt(np.sum(whole**2)))
        return {"l2": l2, "linf": linf, "componentwise": max(l2, linf)}[options.norm]

    def worst(reduced_costs: Vector) -> float:
        supports = (
            _support(y, p.row_lower, p.row_upper),
            _support(reduced_costs, p.col_lower, p.col_upper),
        )
        dual = p.offset - bend + sense * sum(supports)
        residuals, gap = np.abs(gradient - reduced_costs), abs(primal - dual)
        if componentwise:
            gap = max(gap, np.sum(np.abs(y) * violations), np.sum(np.abs(x) * residuals))
        errors = [
            primal_residual / options.tol,
            relative(residuals, column_terms, cost_sizes, cost_sizes) / options.tol,
            gap / (1 + abs(primal) + abs(dual)) / options.tolerances["gap_tol"],
        ]
        return float(max(errors)) if np.isfinite(errors).all() else np.inf

    primal_residual = relative(
        violations, row_terms, nearest, bound_sizes(p.row_lower, p.row_upper)
    )
    choices = [project_multipliers(gradient, p.col_lower, p.col_upper)]
    if options.method == "halpern":  # as in `solver.termination`
        choices.append(gradient * (x == np.where(gradient > 0, p.col_lower, p.col_upper)))
    return min(map(worst, choices))


def paired_bounds(multipliers: Vector, lower: Vector, upper: Vector) -> Vector:
    """Return each multiplier's bound: lower for a positive one, else upper; 0 if infinite."""
    return finite_part(np.where(multipliers > 0, lower, upper))


def _support(multipliers: Vector, lower: Vector, upper: Vector) -> float:
    """Return the multipliers' part of the dual objective, Σ multiplier · bound."""
    return float(np.sum(multipliers * paired_bounds(multipliers, lower, upper)))
