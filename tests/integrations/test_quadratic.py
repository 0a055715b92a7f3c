"""Quadratic objectives through CVXPY, Pyomo and linopy, against Clarabel, HiGHS and formulas."""

from types import SimpleNamespace

import cvxpy
import linopy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import scipy.sparse
import xarray as xr
from pyomo.contrib.solver.common import factory, util

import cluster_pdlp as cp
from cluster_pdlp.integrations import cvxpy as for_cvxpy
from cluster_pdlp.integrations import linopy as for_linopy
from cluster_pdlp.integrations.answers import answer
from tests.integrations.test_libraries import OPTIONS, pyomo_model, relations, weighted

CLARABEL = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def qp(case):
    """A QP whose KKT conditions hold at a chosen x, y and reduced costs.

    Rows 0 (≤), 3 (≥) and 6 (=) are active, as are the lower bound of x₄ and the upper one of x₅.
    """
    rng, sign = np.random.default_rng(5), -1 if case == "max" else 1
    A, root = rng.normal(size=(7, 6)), rng.normal(size=(4, 6))
    x, upper = np.array([0.5, 0.2, 0.4, 0.8, 0, 1.2]), np.full(6, 1.2)
    y, costs = sign * np.array([-1, 0, 0, 2, 0, 0, 0.5]), sign * np.array([0, 0, 0, 0, 1.5, -0.7])
    Q, b = sign * root.T @ root, A @ x + [0, 0.3, 0.3, 0, -0.3, -0.3, 0]
    c = A.T @ y + costs - Q @ x
    if case == "infeasible":
        b[6] = 100
    if case == "unbounded":
        A[:, 0], c[0], upper[0], Q[0], Q[:, 0] = [-1, 0, 0, 1, 0, 0, 0], -1, np.inf, 0, 0
        b = A @ x
    if case == "saddle":
        Q -= 0.1 * np.eye(6)
    if case == "concave":
        Q = -Q
    optimum = [c @ x + x @ Q @ x / 2, *x]
    return SimpleNamespace(
        A=A, b=b, c=c, Q=Q, upper=upper, maximize=sign < 0, optimum=optimum, y=y, costs=costs
    )


def with_cvxpy(p, options):
    x, sign = cvxpy.Variable(6, bounds=[0, p.upper]), -1 if p.maximize else 1
    cost = p.c @ x + sign * cvxpy.quad_form(x, cvxpy.psd_wrap(sign * p.Q)) / 2 + 5
    sense = cvxpy.Maximize if p.maximize else cvxpy.Minimize
    problem = cvxpy.Problem(sense(cost), relations(p.A @ x, p.b))
    problem.solve(**({"solver": for_cvxpy.ClusterPdlp(), **options} if options else CLARABEL))
    if problem.status != "optimal":
        return problem.status, []
    return "optimal", [problem.value - 5, *x.value, *(c.dual_value for c in problem.constraints)]


def with_pyomo(p, options):
    model = pyomo_model(p)
    model.cost.expr += sum(model.x[i] * weighted(p.Q[i] / 2, model.x) for i in range(6))
    results = factory.SolverFactory("cluster_pdlp" if options else "highs").solve(
        model,
        solver_options=options,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    if results.solution_status.name != "optimal":
        return results.termination_condition.name, []
    found, rows, x = results.solution_loader, list(model.rows.values()), list(model.x.values())
    tables = [(found.get_vars(), x), (found.get_duals(), rows), (found.get_reduced_costs(), x)]
    figures = [table[key] for table, keys in tables for key in keys]
    return "optimal", [results.incumbent_objective - 5, *figures]


def with_linopy(p, options, scaling=1):
    model, columns = linopy.Model(), pd.RangeIndex(6, name="j")
    model.add_variables(0, 0, [pd.RangeIndex(2, name="k")], "masked", mask=np.array([False, True]))
    upper = xr.DataArray(p.upper, [columns])
    x = model.add_variables(0, upper, name="x", scaling=scaling)
    linear, *sums = [(xr.DataArray(row, [columns]) * x).sum() for row in [p.c, *p.A]]
    products = (xr.DataArray(p.Q / 2, [("i", range(6)), columns]) * x).sum("j") * (
        x.to_linexpr().rename(j="i")
    )
    sense = "max" if p.maximize else "min"
    model.add_objective(products.sum() + linear, sense=sense, scaling=scaling)
    rows = [model.add_constraints(row) for row in relations(sums, p.b)]
    _, status = for_linopy.solve(model, **options) if options else model.solve("highs", "direct")
    if status != "optimal":
        return status, []
    return status, [model.objective.value, *x.solution.values, *(row.dual.item() for row in rows)]


REFUSALS = {
    with_cvxpy: cvxpy.SolverError,
    with_pyomo: util.IncompatibleModelError,
    with_linopy: ValueError,
}


@pytest.mark.parametrize("case", ["min", "max"])
@pytest.mark.parametrize("solve", REFUSALS)
def test_values_and_duals(solve, case):
    p = qp(case)
    status, figures = solve(p, OPTIONS)
    duals = {
        with_cvxpy: [1, 0, 0, 2, 0, 0, -0.5],  # the same for both senses
        with_pyomo: [*p.y, 0, *p.costs],
        with_linopy: p.y,
    }
    assert status == "optimal"
    assert figures == pytest.approx([*p.optimum, *duals[solve]], abs=1e-6)
    assert figures == pytest.approx(solve(p, {})[1], abs=1e-4)


@pytest.mark.parametrize("case", ["infeasible", "unbounded"])
@pytest.mark.parametrize("solve", REFUSALS)
def test_statuses(solve, case):
    assert solve(qp(case), OPTIONS)[0].lower().removeprefix("proven") == case


@pytest.mark.parametrize("case", ["saddle", "concave"])
@pytest.mark.parametrize("solve", REFUSALS)
def test_a_nonconvex_objective_is_refused(solve, case):
    with pytest.raises(REFUSALS[solve], match="not convex"):
        solve(qp(case), OPTIONS)


@pytest.mark.parametrize("solve", REFUSALS)
def test_an_unsuitable_option_is_an_input_error(solve):
    with pytest.raises(cp.InputError, match="crossover"):
        solve(qp("min"), {"finish": "crossover"})


def test_a_ray_in_an_infeasible_qp_is_not_called_unbounded():
    problem = cp.Problem([-1e3, 0], [[0, 1], [0, 1]], [None, 1.001], [1, None], Q=[0, 1])
    found = answer(problem, {})
    assert (found.status, found.unbounded) == ("primal_infeasible", False)


M = np.random.default_rng(1).normal(size=(7, 4))
SKEW = np.triu(np.ones((4, 4)), 1) - np.tril(np.ones((4, 4)), -1)
OBJECTIVES = {
    "sum_squares": lambda x: cvxpy.Minimize(cvxpy.sum_squares(M @ x - 1)),
    "quad_form": lambda x: cvxpy.Minimize(cvxpy.quad_form(x - 1, M.T @ M)),
    "square": lambda x: cvxpy.Minimize(cvxpy.sum(cvxpy.square(x)) - 3 * x[0]),
    "huber": lambda x: cvxpy.Minimize(cvxpy.sum(cvxpy.huber(M @ x - 1, 0.8))),
    "lasso": lambda x: cvxpy.Minimize(cvxpy.sum_squares(M @ x - 1) + cvxpy.norm1(x)),
    "concave": lambda x: cvxpy.Maximize(9 * x[1] + cvxpy.quad_form(x, -M.T @ M) + 2),
}


def assert_agrees_with_clarabel(problem, solver, **keywords):
    def figures(**how):
        value = problem.solve(**how)
        duals = (constraint.dual_value for constraint in problem.constraints)
        return np.hstack([value, *(x.value for x in problem.variables()), *duals])

    ours = figures(solver=solver, **keywords)
    problem = cvxpy.Problem(problem.objective, problem.constraints)  # keeps the original's cache
    assert ours == pytest.approx(figures(**CLARABEL), abs=1e-5)


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_cvxpys_atoms(objective, constrained):
    x = cvxpy.Variable(4)
    constraints = [cvxpy.sum(x) == 1, x[:2] <= 0.2, x[2] >= 0.5] if constrained else []
    problem = cvxpy.Problem(OBJECTIVES[objective](x), constraints)
    assert_agrees_with_clarabel(problem, for_cvxpy.ClusterPdlp(**OPTIONS))


def test_cvxpy_follows_its_parameters():
    x, solver = cvxpy.Variable(4, nonneg=True), for_cvxpy.ClusterPdlp(**OPTIONS)
    weight, target = cvxpy.Parameter(nonneg=True), cvxpy.Parameter(7)
    P = cvxpy.Parameter((4, 4), PSD=True)
    cost = cvxpy.sum_squares(M @ x - target) + weight * cvxpy.sum_squares(x) + cvxpy.quad_form(x, P)
    problem = cvxpy.Problem(cvxpy.Minimize(cost), [cvxpy.sum(x) == 1])
    for k in range(3):
        weight.value, target.value, P.value = k, M[:, k], (2 - k) * M[k:].T @ M[k:]
        assert_agrees_with_clarabel(problem, solver, enforce_dpp=True, warm_start=True)


def test_cvxpy_takes_the_symmetric_part_of_a_wrapped_matrix():
    """CVXPY 1.9 hands a solver the matrix as it is, and 1.10 mirrors one of its triangles."""
    x, solver = cvxpy.Variable(4), for_cvxpy.ClusterPdlp(**OPTIONS)
    cost = cvxpy.quad_form(x, cvxpy.psd_wrap(M.T @ M + 1e-9 * SKEW)) - 2 * cvxpy.sum(x)
    problem = cvxpy.Problem(cvxpy.Minimize(cost))
    optimum = pytest.approx(np.linalg.solve(M.T @ M, np.ones(4)), abs=1e-6)
    problem.solve(solver)
    assert x.value == optimum

    data, chain, _ = problem.get_problem_data(solver)
    data["P"] = data["P"] + scipy.sparse.csc_array(SKEW)
    assert chain.solve_via_data(problem, data).result.x == optimum


def test_what_cvxpy_refuses():
    x, solver = cvxpy.Variable(2), for_cvxpy.ClusterPdlp()
    squares = cvxpy.sum_squares(x - 1)
    for cost, constraints in [(x[0], [squares <= 1]), (squares + cvxpy.norm2(x), [])]:
        with pytest.raises(cvxpy.SolverError, match="cannot solve"):
            cvxpy.Problem(cvxpy.Minimize(cost), constraints).solve(solver)
    with pytest.raises(cvxpy.SolverError, match="use_quad_obj"):
        cvxpy.Problem(cvxpy.Minimize(squares)).solve(solver, use_quad_obj=False)
    with pytest.raises(cvxpy.DCPError):
        cvxpy.Problem(cvxpy.Maximize(squares)).solve(solver)


def small_pyomo_model():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z, m.fixed = pyo.Var(), pyo.Var(), pyo.Var(bounds=(1, 3)), pyo.Var()
    m.fixed.fix(2)
    m.weight = pyo.Param(initialize=1, mutable=True)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_pyomos_products_parameters_and_fixed_variables(sense):
    m, solver = small_pyomo_model(), pyo.SolverFactory("cluster_pdlp")
    m.named = pyo.Expression(expr=m.weight * (m.x - m.fixed) ** 2)
    cost = m.named + m.x * m.y + 0.5 * m.y * m.x + m.y * m.fixed * m.y + m.fixed * m.y + m.z**2
    m.cost = pyo.Objective(expr=int(sense) * cost, sense=sense)
    for weight, fixed in [(1, 2), (3, 2), (3, 0.5)]:
        m.weight, m.fixed.value = weight, fixed
        results = solver.solve(m, options=OPTIONS)
        x = np.linalg.solve([[2 * weight, 1.5], [1.5, 2 * fixed]], [2 * weight * fixed, -fixed])
        assert [m.x(), m.y(), m.z(), m.rc[m.z]] == pytest.approx([*x, 1, 2 * sense], abs=1e-6)
        assert results.problem.upper_bound == pytest.approx(m.cost(), abs=1e-6)


@pytest.mark.parametrize(
    ("cost", "optimum"),
    [
        (lambda m: (m.weight - 1) * m.x**2 + m.z, 1),
        (lambda m: m.x * m.y - m.y * m.x + m.z, 1),
        (lambda m: m.fixed * m.z + m.fixed**2, 6),
        (lambda m: (0.1 * m.x + 0.3 * m.y - 0.7 * m.z) ** 2, 0),
        (lambda m: m.z**m.fixed / m.fixed + pyo.cos(m.fixed - 2), 1.5),
    ],
)
def test_pyomo_with_products_that_vanish_or_are_singular(cost, optimum):
    m = small_pyomo_model()
    m.cost = pyo.Objective(rule=cost)
    results = factory.SolverFactory("cluster_pdlp").solve(m, solver_options=OPTIONS)
    assert [results.incumbent_objective, m.cost()] == pytest.approx([optimum] * 2, abs=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.cost.set_value(m.z**3), "not quadratic"),
        (lambda m: m.cost.set_value(m.z**2 + pyo.exp(m.x)), "not quadratic"),
        (lambda m: m.cost.set_value(m.x * m.y), "not convex"),
        (lambda m: m.cost.set_sense(pyo.maximize), "not convex"),
        (lambda m: m.add_component("disc", pyo.Constraint(expr=m.x**2 <= 1)), "disc.*nonlinear"),
        (lambda m: m.add_component("other", pyo.Objective(expr=m.x)), "one active objective"),
        (lambda m: setattr(m.z, "domain", pyo.Integers), "z is discrete"),
    ],
)
def test_what_pyomo_refuses(change, message):
    m = small_pyomo_model()
    m.cost = pyo.Objective(expr=m.z**2)
    change(m)
    with pytest.raises(util.IncompatibleModelError, match=message):
        pyo.SolverFactory("cluster_pdlp").solve(m)
    assert m.cost.active


def test_pyomo_refuses_a_quadratic_constraint_without_an_objective():
    m = small_pyomo_model()
    m.disc = pyo.Constraint(expr=m.x**2 <= 1)
    with pytest.raises(util.IncompatibleModelError, match="nonlinear"):
        pyo.SolverFactory("cluster_pdlp").solve(m)


def test_linopys_scaling_is_undone():
    p = qp("max")
    assert with_linopy(p, OPTIONS, scaling=4)[1] == pytest.approx([*p.optimum, *p.y], abs=1e-6)


def test_linopy_without_constraints():
    model = linopy.Model()
    x = model.add_variables(name="x")
    model.add_objective(x**2 - 6 * x)
    for_linopy.solve(model, **OPTIONS)
    assert [model.objective.value, x.solution.item()] == pytest.approx([-9, 3])
