"""Seeded random LPs, HiGHS as the reference, and dense statements of what a status claims."""

from types import SimpleNamespace

import numpy as np
import scipy.optimize
import scipy.sparse

import cluster_pdlp as cp

inf = np.inf


def bounds_around(rng, centre):
    """Every kind of bound around `centre`, and multipliers that make it optimal."""
    size = len(centre)
    kind = rng.choice(["lower", "upper", "both", "fixed", "free"], size)
    side = rng.choice([-1, 0, 1], size)  # which bound is active
    below = np.where(side == 1, 0, rng.uniform(0.5, 2, size))
    above = np.where(side == -1, 0, rng.uniform(0.5, 2, size))
    lower = np.where(np.isin(kind, ["upper", "free"]), -inf, centre - below * (kind != "fixed"))
    upper = np.where(np.isin(kind, ["lower", "free"]), inf, centre + above * (kind != "fixed"))
    active = np.where(side == 1, lower == centre, upper == centre)
    return lower, upper, side * active * rng.uniform(0.5, 2, size)


def random_matrix(rng, rows, columns, density=0.4):
    return rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < density)


def solvable(seed, rows=None, columns=None, density=0.4):
    """An LP with an optimum."""
    rng = np.random.default_rng(seed)
    rows, columns = rows or rng.integers(1, 14), columns or rng.integers(1, 14)
    A, x = random_matrix(rng, rows, columns, density), rng.normal(size=columns)
    row_lower, row_upper, y = bounds_around(rng, A @ x)
    col_lower, col_upper, r = bounds_around(rng, x)
    maximize = bool(rng.integers(2))
    c = (A.T @ y + r) * (-1 if maximize else 1)
    return cp.Problem(c, A, row_lower, row_upper, col_lower, col_upper, rng.normal(), maximize)


def scattered_grid(side, seed=0):
    """A solvable LP whose rows tie together neighbours on a square, numbered in no order."""
    rng = np.random.default_rng(seed)
    path = scipy.sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(side, side))
    A = scipy.sparse.kronsum(path, path, "csr")[rng.permutation(side**2)]
    A = A[:, rng.permutation(side**2)]
    A.data = rng.normal(size=A.nnz)
    x = rng.normal(size=side**2)
    row_lower, row_upper, y = bounds_around(rng, A @ x)
    col_lower, col_upper, r = bounds_around(rng, x)
    return cp.Problem(A.T @ y + r, A, row_lower, row_upper, col_lower, col_upper)


def arbitrary(seed):
    """An LP that may be infeasible or unbounded."""
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(1, 9, 2)
    row_lower, row_upper, _ = bounds_around(rng, rng.normal(size=rows))
    col_lower, col_upper, _ = bounds_around(rng, rng.normal(size=columns))
    c, A = rng.normal(size=columns), random_matrix(rng, rows, columns, 0.6)
    return cp.Problem(c, A, row_lower, row_upper, col_lower, col_upper, 0, bool(rng.integers(2)))


def changed(problem, **attributes):
    return cp.Problem(**{**vars(problem), **attributes})


def load_highs(problem):
    import highspy  # which the GPU tests do without

    lp, A = highspy.HighsLp(), scipy.sparse.csc_array(problem.A)
    lp.num_row_, lp.num_col_ = A.shape
    lp.col_cost_, lp.offset_ = problem.c, problem.offset
    lp.col_lower_, lp.col_upper_ = problem.col_lower, problem.col_upper
    lp.row_lower_, lp.row_upper_ = problem.row_lower, problem.row_upper
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    if problem.maximize:
        lp.sense_ = highspy.ObjSense.kMaximize
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    solver.setOptionValue("small_matrix_value", 1e-12)
    solver.passModel(lp)
    return solver


def highs(problem):
    solver = load_highs(problem)
    solver.run()
    solution = solver.getSolution()
    return SimpleNamespace(
        status=solver.modelStatusToString(solver.getModelStatus()),
        objective=solver.getInfo().objective_function_value,
        x=np.array(solution.col_value),
        y=np.array(solution.row_dual),
        reduced_costs=np.array(solution.col_dual),
    )


def optimum(p):
    """The optimal value by the HiGHS within SciPy, or None if there is none."""
    sense, rows = -1 if p.maximize else 1, (p.A, p.row_lower, p.row_upper)
    found = scipy.optimize.milp(sense * p.c, bounds=(p.col_lower, p.col_upper), constraints=rows)
    return sense * found.fun + p.offset if found.success else None


def support(multipliers, lower, upper):
    """The least value of multipliersᵀv over the box: −∞ for a sign that lacks its bound."""
    terms = zip(multipliers, lower, upper, strict=True)
    return sum(value * (low if value > 0 else high) for value, low, high in terms if value)


def units(p):
    """The units of an LP's bounds, of its costs and of its objective."""
    data = abs(np.r_[p.row_lower, p.row_upper, p.col_lower, p.col_upper]), abs(p.c)
    bounds, costs = (np.sort(v[(v > 0) & (v < inf)].tolist() or [1])[[0, -1]] for v in data)
    return [np.clip(1, low / 1e4, high * 1e4) for low, high in (bounds, costs, bounds * costs)]


def errors(problem, result, norm="l2"):
    """The two residuals and the gap, as docs/internals/optimality.md defines them."""
    p, x, y, r = problem, result.x, result.y, result.reduced_costs
    assert np.all((p.col_lower <= x) & (x <= p.col_upper))
    sense = -1 if p.maximize else 1
    primal = p.c @ x + p.offset
    dual = p.offset + sense * (
        support(sense * y, p.row_lower, p.row_upper) + support(sense * r, p.col_lower, p.col_upper)
    )
    q = np.nan_to_num(np.abs([p.row_lower, p.row_upper]), posinf=0).max(axis=0)
    pairs = [(p.A @ x - np.clip(p.A @ x, p.row_lower, p.row_upper), q), (p.c - p.A.T @ y - r, p.c)]
    if norm == "componentwise":
        terms = abs(p.A) @ abs(x), abs(p.c) + abs(p.A).T @ abs(y)
        pairs = [
            ((abs(v) - 1e-14 * t).clip(0), size) for (v, size), t in zip(pairs, terms, strict=True)
        ]
    own = np.clip(p.A @ x, p.row_lower, p.row_upper), p.c
    *ones, one = (1, 1, 1) if norm == "l2" else units(p)
    sides = list(zip(pairs, own, ones, strict=True))
    l2 = [np.linalg.norm(v) / (u + np.linalg.norm(size)) for (v, size), _, u in sides]
    linf = [np.max(abs(v) / (u + abs(d)), initial=0) for (v, _), d, u in sides]
    residuals = {"l2": l2, "linf": linf, "componentwise": np.maximum(l2, linf)}[norm]
    return np.array([*residuals, abs(primal - dual) / (one + abs(primal) + abs(dual))])


def assert_optimal(problem, result, tol, norm="l2"):
    assert result.status == "optimal"
    assert np.all(errors(problem, result, norm) <= tol)


def assert_certificate(problem, result, line_by_line=True):
    p, ray = problem, result.certificate
    assert result.x is None
    assert result.objective is None
    if result.status == "primal_infeasible":
        r = -(p.A.T @ ray)
        wrong = np.isinf(np.where(r > 0, p.col_lower, p.col_upper))
        gain = support(ray, p.row_lower, p.row_upper) + support(
            r * ~wrong, p.col_lower, p.col_upper
        )
        violations, terms = r[wrong], (abs(p.A).T @ abs(ray))[wrong]
    else:
        assert result.status == "dual_infeasible"
        assert np.all(np.isinf(np.where(ray > 0, p.col_upper, p.col_lower))[ray != 0])
        change = p.A @ ray
        gain = p.c @ ray * (1 if p.maximize else -1)
        wrong = np.isfinite(np.where(change > 0, p.row_upper, p.row_lower))
        violations, terms = change[wrong], (abs(p.A) @ abs(ray))[wrong]
    assert gain > 1e-9 * np.abs(ray).max()
    assert np.abs(violations).max(initial=0) <= 1e-8 * gain
    assert not line_by_line or np.all(abs(violations) <= 2e-11 * terms)


def bits(result):
    return result.iterations, result.x.tobytes(), result.y.tobytes(), result.reduced_costs.tobytes()


def named(p, prefix=""):
    rows, columns = (
        [f"{prefix}{kind}{i}" for i in range(n)] for kind, n in zip("rc", p.A.shape, strict=True)
    )
    return changed(p, row_names=rows, col_names=columns)


def selected(p, rows, columns):
    """The problem with only these lines, in this order."""
    bounds = p.row_lower[rows], p.row_upper[rows], p.col_lower[columns], p.col_upper[columns]
    names = {
        "row_names": p.row_names and [p.row_names[i] for i in rows],
        "col_names": p.col_names and [p.col_names[j] for j in columns],
    }
    return cp.Problem(p.c[columns], p.A[rows][:, columns], *bounds, p.offset, p.maximize, **names)


def with_new_lines(p):
    """The same optimum in another order, beside a free row and a column that is fixed at zero."""
    grown = cp.Problem(
        np.append(p.c, 0),
        np.pad(p.A.toarray(), (0, 1)),
        *(np.append(p.row_lower, -np.inf), np.append(p.row_upper, np.inf)),
        *(np.append(p.col_lower, 0), np.append(p.col_upper, 0)),
        p.offset,
        p.maximize,
        row_names=[*p.row_names, "new"],
        col_names=[*p.col_names, "new"],
    )
    return selected(grown, *map(np.random.default_rng(0).permutation, grown.A.shape))


def power_flow(buses=300, hours=4, seed=0):
    """Dispatch on a ring with a few chords, and reactances over three orders of magnitude."""
    rng = np.random.default_rng(seed)
    starts = np.r_[np.arange(buses), rng.integers(buses, size=buses // 10)]
    ends = (starts + np.r_[np.ones(buses, int), rng.integers(2, 20, buses // 10)]) % buses
    eye, lines = scipy.sparse.eye_array(buses, format="csr"), len(starts)
    incidence, susceptances = eye[ends] - eye[starts], 10 ** rng.uniform(0, 3, (lines, 1))
    ohm = [scipy.sparse.eye_array(lines), -susceptances * incidence[:, 1:], None]
    hour = scipy.sparse.block_array([ohm, [incidence.T, None, eye]])
    cost = np.r_[
        np.zeros(lines + buses - 1), rng.uniform(1, 9, buses) + 99 * (rng.random(buses) < 0.9)
    ]
    upper = np.r_[rng.uniform(3, 9, lines), np.full(buses - 1, np.inf), np.full(buses, 50.0)]
    lower = np.r_[-upper[:-buses], np.zeros(buses)]
    sides = np.hstack([np.zeros((hours, lines)), rng.random((hours, buses))]).ravel()
    A = scipy.sparse.block_diag([hour] * hours)
    return cp.Problem(np.tile(cost, hours), A, sides, sides, *np.tile([lower, upper], hours))
