"""A Q that is indefinite by rounding is solved, unless that makes a saddle of the optimum."""

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.model.tuning import Tuning
from tests import lps, qps

inf = np.inf


def on_the_simplex(c, Q):
    return cp.Problem(c, np.ones((1, len(c))), 1, 1, Q=Q)


def single_precision_product(rng):
    loadings, root = rng.normal(size=(12, 4)).astype("f4"), rng.normal(size=(4, 4)).astype("f4")
    return loadings @ (root @ root.T) @ loadings.T


def one_pass_covariance(rng):
    samples = rng.normal(size=(6, 12)) + 100 * rng.random(12)
    samples[:, 3] = 100 * rng.random()
    return samples.T @ samples / 6 - np.outer(samples.mean(0), samples.mean(0))


def projection(rng):
    X = np.c_[rng.normal(size=(12, 3)), np.eye(12)[0] * rng.random()]
    return np.eye(12) - X @ np.linalg.inv(X.T @ X) @ X.T


def test_noise_on_the_diagonal():
    result = cp.solve(on_the_simplex([0, 0.5], [1, -1e-18]))
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.375, abs=1e-12))


@pytest.mark.parametrize("shards", [1, 2])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("formula", [single_precision_product, one_pass_covariance, projection])
def test_the_noise_of_a_usual_formula(formula, seed, shards):
    rng = np.random.default_rng(seed)
    problem = on_the_simplex(rng.normal(size=12) / 10, formula(rng))
    values, vectors = np.linalg.eigh(problem.Q.toarray())
    nearest = lps.changed(problem, Q=vectors * values.clip(0) @ vectors.T)
    result = cp.solve(problem, shards=shards)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(qps.reference(nearest).objective, abs=1e-5)


@pytest.mark.parametrize("excess", [5e-6, 1e-7])
@pytest.mark.parametrize(
    ("sign", "rows", "lower", "upper"),
    [
        pytest.param(1, None, -inf, inf, id="free"),
        pytest.param(1, [[1, 1]], -inf, inf, id="on a line"),
        pytest.param(1, None, -1e4, 1e4, id="in a wide box"),
        pytest.param(-1, None, 0, inf, id="at a local optimum"),
    ],
)
def test_a_saddle_is_not_optimal(excess, sign, rows, lower, upper):
    Q, sides = [[1, sign * (1 + excess)], [sign * (1 + excess), 1]], [-1] if rows else []
    result = cp.solve(cp.Problem([1, 1], rows, sides, sides, lower, upper, Q=Q))
    assert result.status == "numerical_error"
    assert "Q is not quite semidefinite" in result.message
    assert np.isfinite(result.x).all()


def test_a_concave_column_in_small_units_is_not_taken_for_noise():
    problem = cp.Problem([-1, 1e-6], None, [], [], 0, [9, 1e7], Q=[1, -1e-12])
    assert cp.solve(problem).status == "numerical_error"


def test_a_narrow_box_makes_the_same_rounding_harmless():
    problem = cp.Problem([1, 1], None, [], [], -1, 1, Q=[[1, 1.000005], [1.000005, 1]])
    result = cp.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-0.5, abs=1e-5))


def test_a_q_too_large_to_factorise_is_searched_until_its_least_eigenvalue_shows():
    """Its one negative eigenvalue is so close to the others that a hundred steps miss it."""
    tuning = Tuning(most_factorized_nonzeros=0)
    size = 3000
    path = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    Q = path - 1e-4 * scipy.sparse.eye_array(size)
    with pytest.raises(cp.InputError, match="eigenvalues of both signs"):
        cp.solve(cp.Problem(np.zeros(size), None, [], [], -1, 1, Q=Q), tuning=tuning)


def test_a_saddle_among_the_last_of_many_columns():
    Q = scipy.sparse.block_diag([scipy.sparse.eye_array(1600), [[1, 1.000005], [1.000005, 1]]])
    result = cp.solve(cp.Problem(np.ones(1602), None, [], [], -np.inf, Q=Q))
    assert "not quite semidefinite" in result.message


def test_a_saddle_whose_most_concave_line_is_blocked():
    Q = np.array([[1, -1.000005], [-1.000005, 1]])
    assert np.array([1.001, 1]) @ Q @ [1.001, 1] < 0
    result = cp.solve(cp.Problem([0, 0], [[1, -1.001]], 0, None, Q=Q))
    assert "not quite semidefinite" in result.message
