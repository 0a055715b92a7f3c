"""QP solvers behind one call, and the one rule by which all their points are judged."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse

import cluster_pdlp as cp
from benchmarks.solvers import Run, Settings
from cluster_pdlp.direct.hessian import without_factor

TIGHTENINGS = 1.0, 1e-2, 1e-4


class Answer(NamedTuple):
    """A point of a minimisation in our signs, and whether its solver thinks that it is done."""

    x: np.ndarray
    y: np.ndarray
    reduced_costs: np.ndarray | None
    claimed: bool
    iterations: int
    stages: dict[str, int] = {}  # noqa: RUF012


def judged(solve: Callable[..., Answer], problem: cp.Problem, settings: Settings) -> Run:
    """Judge the point, whatever its status. A solver that stops too soon gets a tighter try.

    Only the last try is timed.
    """
    for tightening in TIGHTENINGS:
        started = time.perf_counter()
        answer = solve(problem, replace(settings, tol=tightening * settings.tol))
        seconds = time.perf_counter() - started
        with np.errstate(all="ignore"):
            error, objective = kkt_error(problem, answer)
        if error <= settings.tol or not answer.claimed:
            break
    status = "optimal" if error <= settings.tol else "inaccurate"
    return Run(status, answer.iterations, seconds, objective, answer.stages)


def kkt_error(p: cp.Problem, answer: Answer) -> tuple[float, float]:
    """The worst relative residual or gap, in the ∞-norm as OSQP and PDHCG take it; the objective.

    The reduced costs are the solver's own or one of two choices, whichever does best.
    """

    def largest(*vectors: np.ndarray) -> float:
        return float(np.abs(np.concatenate(vectors)).max(initial=0.0))

    def signed(multipliers, lower, upper) -> tuple[np.ndarray, float]:
        bounds = np.where(multipliers > 0, lower, upper)
        finite = np.isfinite(bounds)
        return multipliers * finite, multipliers[finite] @ bounds[finite]

    x, (y, of_rows) = answer.x, signed(answer.y, p.row_lower, p.row_upper)
    slopes = sum((m @ v for m, v in _hessian_parts(p, x)), 0 * x)
    values, prices = np.r_[p.A @ x, x], p.A.T @ y
    nearest = values.clip(np.r_[p.row_lower, p.col_lower], np.r_[p.row_upper, p.col_upper])
    primal_error = largest(values - nearest) / (1 + largest(values))
    objective, gradient = p.c @ x + slopes @ x / 2 + p.offset, p.c + slopes - prices

    def error(reduced_costs: np.ndarray) -> float:
        reduced_costs, of_columns = signed(reduced_costs, p.col_lower, p.col_upper)
        dual = of_rows + of_columns - slopes @ x / 2 + p.offset
        dual_error = largest(gradient - reduced_costs) / (1 + largest(p.c, slopes, prices))
        gap = abs(objective - dual) / (1 + abs(objective) + abs(dual))
        return float(np.nan_to_num(np.max([primal_error, dual_error, gap]), nan=np.inf))

    at_bound = np.where(gradient > 0, x <= p.col_lower, x >= p.col_upper)
    choices = gradient, gradient * at_bound, answer.reduced_costs
    return min(error(choice) for choice in choices if choice is not None), float(objective)


def _hessian_parts(p: cp.Problem, x: np.ndarray):
    if p.Q is not None:
        yield p.Q, x
    if p.F is not None:
        yield p.F.T, p.F @ x


def ours(options: dict, problem: cp.Problem, settings: Settings) -> Answer:
    limits = {name: getattr(settings, name) for name in ("tol", "time_limit", "threads")}
    result = cp.solve(problem, **limits, **options)
    stages = {stage.name: stage.iterations for stage in result.stages}
    point = result.x, result.y, result.reduced_costs
    if result.status != "optimal":  # a point of ours counts only if we vouch for it too
        point = np.nan * problem.c, np.nan * problem.row_lower, None
    return Answer(*point, result.status == "optimal", result.iterations, stages)


def pdhcg(p: cp.Problem, settings: Settings) -> Answer:
    from pdhcg import Model

    A, Q, F = (None if m is None else scipy.sparse.csr_matrix(m) for m in (p.A, p.Q, p.F))
    model = Model(
        *(p.c, A, p.row_lower, p.row_upper, Q, F),
        variable_lower_bound=p.col_lower,
        variable_upper_bound=p.col_upper,
        objective_constant=p.offset,
    )
    limits = {"TimeLimit": settings.time_limit, "Threads": settings.threads}
    model.setParams(OptimalityTol=settings.tol, FeasibilityTol=settings.tol, LogLevel=0, **limits)
    model.optimize(device="cpu")
    return Answer(model.X, model.Pi, None, str(model.Status) == "OPTIMAL", model.IterCount)


class _Stacked:
    """A problem without a factor, with its finite column bounds as rows: lower ≤ Kx ≤ upper."""

    def __init__(self, problem: cp.Problem) -> None:
        self._shape, p = problem.A.shape, without_factor(problem)
        self._first_bound, self.c = p.A.shape[0], p.c
        Q = scipy.sparse.csr_array((len(p.c),) * 2) if p.Q is None else p.Q
        self.P = _csc(scipy.sparse.triu(Q))
        K = scipy.sparse.vstack([p.A, scipy.sparse.eye_array(len(p.c))], "csr")
        lower, upper = np.r_[p.row_lower, p.col_lower], np.r_[p.row_upper, p.col_upper]
        self._kept = np.isfinite(lower) | np.isfinite(upper)
        self.K, self.lower, self.upper = K[self._kept], lower[self._kept], upper[self._kept]

    def conic(self):
        """Gx + s = h, with how many of s are zero and how many are not negative, and S: G = SK."""
        equal = self.lower == self.upper
        above, below = (np.isfinite(side) & ~equal for side in (self.upper, self.lower))
        unit = scipy.sparse.eye_array(len(equal), format="csr")
        S = scipy.sparse.vstack([unit[equal], unit[above], -unit[below]])
        h, zeros = np.r_[self.upper[equal], self.upper[above], -self.lower[below]], int(equal.sum())
        return _csc(S @ self.K), h, zeros, len(h) - zeros, S

    def answer(self, x, multipliers, claimed: bool, iterations: int) -> Answer:
        (rows, columns), y = self._shape, np.zeros(len(self._kept))
        y[self._kept] = -np.asarray(multipliers, float)
        reduced_costs = y[self._first_bound :][:columns]
        return Answer(np.asarray(x, float)[:columns], y[:rows], reduced_costs, claimed, iterations)


def _csc(matrix) -> scipy.sparse.csc_matrix:
    matrix = scipy.sparse.csc_matrix(matrix)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return matrix


def osqp(problem: cp.Problem, settings: Settings) -> Answer:
    from osqp import OSQP

    form, solver = _Stacked(problem), OSQP()
    limits = {"time_limit": settings.time_limit, "max_iter": 2**31 - 1, "verbose": False}
    tolerances = {"eps_abs": settings.tol, "eps_rel": settings.tol}
    solver.setup(form.P, form.c, _csc(form.K), form.lower, form.upper, **tolerances, **limits)
    found = solver.solve(raise_error=False)
    return form.answer(found.x, found.y, found.info.status == "solved", found.info.iter)


def scs(problem: cp.Problem, settings: Settings) -> Answer:
    from scs import SCS

    form = _Stacked(problem)
    G, h, zeros, others, S = form.conic()
    limits = {"time_limit_secs": settings.time_limit, "max_iters": 2**31 - 1, "verbose": False}
    data, cone = {"P": form.P, "A": G, "b": h, "c": form.c}, {"z": zeros, "l": others}
    found = SCS(data, cone, eps_abs=settings.tol, eps_rel=settings.tol, **limits).solve()
    info = found["info"]
    return form.answer(found["x"], S.T @ found["y"], info["status"] == "solved", info["iter"])


def clarabel(problem: cp.Problem, settings: Settings) -> Answer:
    import clarabel

    form, chosen = _Stacked(problem), clarabel.DefaultSettings()
    G, h, zeros, others, S = form.conic()
    chosen.verbose, chosen.time_limit = False, settings.time_limit
    chosen.max_threads = settings.threads
    chosen.tol_feas = chosen.tol_gap_abs = chosen.tol_gap_rel = settings.tol
    cones = [clarabel.ZeroConeT(zeros), clarabel.NonnegativeConeT(others)]
    found = clarabel.DefaultSolver(form.P, form.c, G, h, cones, chosen).solve()
    return form.answer(found.x, S.T @ found.z, str(found.status) == "Solved", found.iterations)


QP_SOLVERS = {
    name: partial(judged, solve)
    for name, solve in {
        "cluster-pdlp": partial(ours, {}),
        "cluster-pdlp-no-finish": partial(ours, {"finish": "none"}),
        "pdhcg": pdhcg,
        "osqp": osqp,
        "scs": scs,
        "clarabel": clarabel,
    }.items()
}
