"""Seeded random QPs, Clarabel as the reference, and dense statements of what a status claims."""

from types import SimpleNamespace

import numpy as np
import scipy.sparse

import cluster_pdlp as cp
from tests import lps

FORMS = "diagonal", "sparse", "factor", "all"


def hessian(p):
    H = np.zeros((len(p.c), len(p.c))) if p.Q is None else p.Q.toarray()
    return H if p.F is None else H + (p.F.T @ p.F).toarray()


def random_term(rng, columns, form, density=0.3):
    """The keywords of a convex term that is singular, and leaves some columns linear."""

    def factor():
        return lps.random_matrix(rng, rng.integers(1, columns + 1), columns, density)

    diagonal = rng.uniform(0.1, 3, columns) * (rng.random(columns) < 0.5)
    diagonal[rng.integers(columns)] = 1
    root = factor()
    return {
        "diagonal": {"Q": diagonal},
        "sparse": {"Q": root.T @ root + np.diag(diagonal * (rng.random(columns) < 0.3))},
        "factor": {"F": root},
        "all": {"Q": root.T @ root + np.diag(diagonal), "F": factor()},
    }[form]


def solvable(seed, form, rows=None, columns=None, density=0.4):
    """A QP whose optimum was chosen first, and that optimal value."""
    rng = np.random.default_rng(seed)
    rows, columns = rows or rng.integers(1, 14), columns or rng.integers(2, 14)
    A, x = lps.random_matrix(rng, rows, columns, density), rng.normal(size=columns)
    row_lower, row_upper, y = lps.bounds_around(rng, A @ x)
    col_lower, col_upper, r = lps.bounds_around(rng, x)
    term = random_term(rng, columns, form, density)
    p = cp.Problem(0 * x, A, row_lower, row_upper, col_lower, col_upper, rng.normal(), **term)
    p = lps.changed(p, c=A.T @ y + r - hessian(p) @ x)
    if p.F is None and p.Q is not None and rng.integers(2):
        p = lps.changed(p, c=-p.c, Q=-p.Q, maximize=True)
    return p, objective(p, x)


def arbitrary(seed, form):
    """A QP that may be infeasible or unbounded."""
    p, rng = lps.changed(lps.arbitrary(seed), maximize=False), np.random.default_rng(seed)
    return lps.changed(p, **random_term(rng, len(p.c), form, 0.4))


def rescaled(rng, p, decades):
    """The same problem with each row and column in other units, up to so many decades apart."""
    rows, columns = (10 ** (decades * rng.uniform(-0.5, 0.5, size)) for size in p.A.shape)
    R, C = scipy.sparse.diags_array(rows), scipy.sparse.diags_array(columns)
    bounds = p.row_lower * rows, p.row_upper * rows, p.col_lower / columns, p.col_upper / columns
    Q, F = None if p.Q is None else C @ p.Q @ C, None if p.F is None else p.F @ C
    return cp.Problem(p.c * columns, R @ p.A @ C, *bounds, p.offset, p.maximize, Q=Q, F=F)


def save(p, folder):
    """Write a Parquet instance."""
    with cp.InstanceWriter(folder, maximize=p.maximize, offset=p.offset) as writer:
        writer.add_columns(p.c, p.col_lower, p.col_upper, p.col_names)
        writer.add_rows(p.row_lower, p.row_upper, p.row_names)
        triangle = None if p.Q is None else scipy.sparse.tril(p.Q)
        adders = writer.add_entries, writer.add_quadratic, writer.add_factor
        for add, matrix in zip(adders, (p.A, triangle, p.F), strict=True):
            if matrix is not None:
                add(*matrix.tocoo().coords, matrix.tocoo().data)
    return folder


def objective(p, x):
    return p.c @ x + x @ hessian(p) @ x / 2 + p.offset


def reference(p):
    """Clarabel's status, objective, x and y."""
    import clarabel  # which the GPU tests do without

    sense, rows = -1 if p.maximize else 1, p.A.shape[0]
    K = np.vstack([p.A.toarray(), np.eye(len(p.c))])
    lower, upper = np.r_[p.row_lower, p.col_lower], np.r_[p.row_upper, p.col_upper]
    equal = lower == upper
    below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    signs = np.vstack([np.diag(equal)[equal], np.diag(above)[above], -1 * np.diag(below)[below]])
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-10, 1e-10
    found = clarabel.DefaultSolver(
        scipy.sparse.csc_matrix(np.triu(sense * hessian(p))),
        sense * p.c,
        scipy.sparse.csc_matrix(signs @ K),
        np.r_[upper[equal], upper[above], -lower[below]],
        [
            clarabel.ZeroConeT(int(equal.sum())),
            clarabel.NonnegativeConeT(int(above.sum() + below.sum())),
        ],
        settings,
    ).solve()
    x, y = np.array(found.x), -sense * (signs.T @ found.z)[:rows]
    return SimpleNamespace(status=str(found.status), objective=objective(p, x), x=x, y=y)


def assert_optimal(p, result, tol):
    """The point is optimal for the LP that has the objective's gradient there as its costs."""
    assert result.status == "optimal"
    x, sense = result.x, -1 if p.maximize else 1
    slopes = hessian(p) @ x
    assert np.all((p.col_lower <= x) & (x <= p.col_upper))
    nearest = np.clip(p.A @ x, p.row_lower, p.row_upper)
    assert np.all(abs(p.A @ x - nearest) <= tol * (1 + abs(nearest)))
    residual = p.c + slopes - p.A.T @ result.y - result.reduced_costs
    assert np.all(abs(residual) <= tol * (1 + np.maximum(abs(p.c), abs(slopes))))
    primal = objective(p, x)
    dual = p.offset - slopes @ x / 2
    dual += sense * lps.support(sense * result.y, p.row_lower, p.row_upper)
    dual += sense * lps.support(sense * result.reduced_costs, p.col_lower, p.col_upper)
    assert abs(primal - dual) <= tol * (1 + abs(primal) + abs(dual))
    assert np.allclose([result.objective, result.dual_objective], [primal, dual], 1e-9, 1e-9)


def assert_certificate(p, result):
    lps.assert_certificate(p, result)
    if result.status == "dual_infeasible":
        for matrix in (m for m in (p.Q, p.F) if m is not None):
            ray = result.certificate
            assert np.all(abs(matrix @ ray) <= 2e-11 * (abs(matrix) @ abs(ray)))
