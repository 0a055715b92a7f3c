import numpy as np
import pytest

import cluster_pdlp as cp
from tests import lps


@pytest.mark.parametrize("seed", range(60))
def test_optimum_matches(seed):
    problem, norm = lps.solvable(seed), ("l2", "linf")[seed % 2]
    result = cp.solve(problem, tol=1e-9, norm=norm, iteration_limit=500_000)
    lps.assert_optimal(problem, result, 1e-9, norm)
    assert result.objective == pytest.approx(lps.highs(problem).objective, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_duals_match_where_they_are_unique(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(5, 8))
    middle = A @ rng.uniform(-1, 1, 8)
    lower = middle - rng.choice([0, 0.3, np.inf], 5)
    upper = middle + rng.choice([0, 0.3, np.inf], 5)
    problem = cp.Problem(rng.normal(size=8), A, lower, upper, -1, 1, maximize=seed % 2 == 0)
    result, expected = cp.solve(problem, tol=1e-10), lps.highs(problem)
    assert result.x == pytest.approx(expected.x, abs=1e-5)
    assert result.y == pytest.approx(expected.y, abs=1e-5)
    assert result.reduced_costs == pytest.approx(expected.reduced_costs, abs=1e-5)


@pytest.mark.parametrize("seed", range(120))
def test_status_matches_and_is_proved(seed):
    problem = lps.arbitrary(seed)
    result, expected = cp.solve(problem, tol=1e-8, iteration_limit=500_000), lps.highs(problem)
    if expected.status == "Optimal":
        lps.assert_optimal(problem, result, 1e-8)
        return
    lps.assert_certificate(problem, result)
    if lps.highs(lps.changed(problem, c=0 * problem.c)).status == "Optimal":
        assert result.status == "dual_infeasible"


@pytest.mark.parametrize("seed", range(10))
def test_badly_scaled_units_do_not_matter(seed):
    p, rng = lps.solvable(seed, 10, 12), np.random.default_rng(seed)
    left, right = 10.0 ** rng.integers(-4, 5, 10), 10.0 ** rng.integers(-4, 5, 12)
    scaled = cp.Problem(
        p.c * right,
        left[:, None] * p.A.toarray() * right,
        p.row_lower * left,
        p.row_upper * left,
        p.col_lower / right,
        p.col_upper / right,
        p.offset,
        p.maximize,
    )
    result = cp.solve(scaled, tol=1e-9, norm="linf", iteration_limit=500_000)
    lps.assert_optimal(scaled, result, 1e-9, "linf")
    assert result.objective == pytest.approx(lps.highs(p).objective, rel=1e-4)


@pytest.mark.parametrize("norm", ["l2", "linf"])
def test_reported_figures_are_those_of_the_returned_vectors(norm):
    problem = lps.solvable(3, 30, 40)
    result = cp.solve(problem, norm=norm, iteration_limit=30)
    reported = [result.primal_residual, result.dual_residual, result.gap]
    assert reported == pytest.approx(lps.errors(problem, result, norm), rel=1e-9)
    activities = problem.A @ result.x
    excess = np.maximum(problem.row_lower - activities, activities - problem.row_upper)
    assert result.max_primal_violation == pytest.approx(excess.max())
    slopes = problem.c - problem.A.T @ result.y
    assert result.max_dual_violation == pytest.approx(np.abs(slopes - result.reduced_costs).max())
    assert result.objective == pytest.approx(problem.c @ result.x + problem.offset)


@pytest.mark.parametrize("name", ["afiro", "adlittle", "boeing1", "e226", "recipe"])
def test_netlib(data, name):
    problem = cp.read(data / f"netlib/{name}.mps.gz")
    result = cp.solve(problem, tol=1e-8, iteration_limit=1_000_000)
    lps.assert_optimal(problem, result, 1e-8)
    assert result.objective == pytest.approx(lps.highs(problem).objective, rel=1e-5)
