"""A drop-in for `scipy.optimize.linprog`."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from cluster_pdlp.integrations.answers import Answer, answer, standard_output
from cluster_pdlp.model.arrays import Vector, as_floats
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.options import SPECS
from cluster_pdlp.model.problem import Problem, as_matrix
from cluster_pdlp.model.result import Status

_TOL = 1e-8  # callers expect about the digits of a simplex method
_METHODS = "highs", "highs-ds", "highs-ipm", "simplex", "revised simplex", "interior-point"
_TOLERANCES = "primal_feasibility_tolerance", "dual_feasibility_tolerance"
_TUNING = "simplex_dual_edge_weight_strategy", "mip_rel_gap", "mip_max_nodes"

_STATUSES = {
    Status.OPTIMAL: (0, "Optimization terminated successfully."),
    Status.ITERATION_LIMIT: (1, "Iteration limit reached."),
    Status.TIME_LIMIT: (1, "Time limit reached."),
    Status.INTERRUPTED: (1, "Interrupted."),
    Status.PRIMAL_INFEASIBLE: (2, "The problem is infeasible."),
    Status.DUAL_INFEASIBLE: (4, "The problem is unbounded or infeasible."),
    Status.NUMERICAL_ERROR: (4, "Numerical difficulties encountered."),
}
_UNBOUNDED = (3, "The problem is unbounded.")


def linprog(
    c: ArrayLike,
    A_ub: Any = None,
    b_ub: ArrayLike | None = None,
    A_eq: Any = None,
    b_eq: ArrayLike | None = None,
    bounds: Any = (0, None),
    method: str = "highs",
    callback: None = None,
    options: Mapping[str, Any] | None = None,
    x0: ArrayLike | None = None,
    integrality: ArrayLike | None = None,
) -> OptimizeResult:
    """Minimise cᵀx with A_ub x ≤ b_ub, A_eq x = b_eq and `bounds`, as SciPy's function does.

    `options` takes SciPy's options and those of `cluster_pdlp.solve`. `method` may also be
    "halpern", "pdlp" or "cupdlp".
    """
    if callback is not None:
        raise NotImplementedError("there is no x during a solve; give options={'progress': f}")
    if integrality is not None and np.any(integrality):
        raise InputError("integrality is set, and cluster-pdlp solves only linear programs")
    cost = _as_vector(c, "c")
    (A_ub, b_ub), (A_eq, b_eq) = _block(A_ub, b_ub, cost, "ub"), _block(A_eq, b_eq, cost, "eq")
    sides = np.r_[np.full_like(b_ub, -np.inf), b_eq], np.r_[b_ub, b_eq]
    problem = Problem(cost, scipy.sparse.vstack([A_ub, A_eq]), *sides, *_bounds(bounds, len(cost)))
    given = dict(options or {})
    logs = standard_output(bool(given.pop("disp", False)))
    start = {} if x0 is None else {"warm_start": (_as_vector(x0, "x0"), None)}
    found = answer(problem, {**_method(method), **start, **_translated(given)}, *logs)
    return _in_scipys_form(problem, len(b_ub), found)


def _as_vector(values: Any, name: str) -> Vector:
    vector = np.atleast_1d(as_floats(values, name).squeeze())
    if vector.ndim != 1 or not np.isfinite(vector).all():
        raise InputError(f"{name} must be a vector of finite numbers")
    return vector


def _block(A: Any, b: Any, cost: Vector, suffix: str) -> tuple[Any, Vector]:
    matrix = as_matrix(A, len(cost), f"A_{suffix}")
    sides = _as_vector([] if b is None else b, f"b_{suffix}")
    if len(sides) != (rows := matrix.shape[0]):
        raise InputError(f"b_{suffix} has {len(sides)} entries, and A_{suffix} has {rows} rows")
    return matrix, sides


def _bounds(bounds: Any, columns: int) -> tuple[Vector, Vector]:
    pairs = np.atleast_2d(as_floats([] if bounds is None else bounds, "bounds"))  # None is NaN
    if pairs.shape in ((1, 0), (1, 2), (2, 1)):
        pairs = np.tile(pairs.ravel() if pairs.size else [0, np.inf], (columns, 1))
    if pairs.shape != (columns, 2):
        raise InputError(f"bounds has shape {pairs.shape}; expected one pair, or ({columns}, 2)")
    lower, upper = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).T
    return lower, upper


def _method(method: str) -> dict[str, str]:
    if method.lower() in SPECS["method"].choices:
        return {"method": method.lower()}
    if method.lower() not in _METHODS:
        raise InputError(f"Unknown solver {method!r}")
    return {}


def _translated(given: dict[str, Any]) -> dict[str, Any]:
    asked = [tol for name in _TOLERANCES if (tol := given.pop(name, None))]
    defaults = {
        "tol": min(asked, default=None if "config" in given else _TOL),
        "gap_tol": given.pop("ipm_optimality_tolerance", None),
        "iteration_limit": given.pop("maxiter", None),
    }
    if isinstance(given.get("presolve"), bool):
        given["presolve"] = "auto" if given["presolve"] else "off"
    known = {name: given[name] for name in given if name in (*SPECS, "config", "progress")}
    if unknown := sorted(given.keys() - known.keys() - set(_TUNING)):
        warnings.warn(f"Unrecognized options are ignored: {unknown}", OptimizeWarning, stacklevel=3)
    return defaults | known


def _in_scipys_form(problem: Problem, inequalities: int, found: Answer) -> OptimizeResult:
    status, message = _UNBOUNDED if found.unbounded else _STATUSES[found.status]
    result = found.result
    x, y, reduced_costs = result.x, result.y, result.reduced_costs
    parts: dict[str, tuple[Any, Any]]
    if x is None or y is None or reduced_costs is None:
        parts = dict.fromkeys(["ineqlin", "eqlin", "lower", "upper"], (None, None))
    else:
        residuals = problem.row_upper - problem.A @ x
        parts = {
            "ineqlin": (residuals[:inequalities], y[:inequalities]),
            "eqlin": (residuals[inequalities:], y[inequalities:]),
            "lower": (x - problem.col_lower, reduced_costs.clip(0, None)),
            "upper": (problem.col_upper - x, reduced_costs.clip(None, 0)),
        }
    return OptimizeResult(
        x=x,
        fun=result.objective,
        slack=parts["ineqlin"][0],
        con=parts["eqlin"][0],
        success=status == 0,
        status=status,
        message=f"{message} ({result.message})",
        nit=result.iterations,
        crossover_nit=sum(stage.iterations for stage in result.stages if stage.name == "crossover"),
        mip_node_count=0,
        mip_dual_bound=0.0,
        mip_gap=0.0,
        **{
            name: OptimizeResult(residual=residual, marginals=marginals)
            for name, (residual, marginals) in parts.items()
        },
    )
