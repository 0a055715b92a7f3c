"""A solve that stops early returns the point that a user would call its best."""

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from tests import lps


def expansion(hours=200):
    """Wind, a battery and a steady demand. Most rows have a side of zero, and all are in MW."""
    wind = np.sin(np.arange(hours) / 9) ** 2 * np.random.default_rng(0).uniform(0.2, 1, hours)
    unit, ones = scipy.sparse.eye_array(hours), np.ones((hours, 1))
    stored = unit - scipy.sparse.eye_array(hours, k=-1) - scipy.sparse.eye_array(hours, k=hours - 1)
    A = scipy.sparse.block_array(
        [  # the turbines, the battery, and each hour's output, charge, discharge and level
            [None, None, unit, -unit, unit, None],
            [None, None, None, -0.9 * unit, unit, stored],
            [-wind[:, None], None, unit, None, None, None],
            [None, -ones, None, None, None, unit],
        ]
    )
    upper = np.r_[np.full(hours, 5e4), np.zeros(3 * hours)]
    lower = np.r_[upper[: 2 * hours], np.full(2 * hours, -np.inf)]
    return cp.Problem(np.r_[1e5, 2e4, np.zeros(4 * hours)], A, lower, upper)


PROBLEM = expansion()


@pytest.mark.parametrize("iterations", [250, 800, 1600])
@pytest.mark.parametrize("options", [{}, {"shards": 2}, {"presolve": "on"}, {"method": "pdlp"}])
def test_the_start_is_not_the_best_point(iterations, options):
    result = cp.solve(PROBLEM, iteration_limit=iterations, **options)
    start, optimum = cp.solve(PROBLEM, iteration_limit=0, **options), lps.optimum(PROBLEM)
    assert abs(result.objective - optimum) < abs(start.objective - optimum)
    if "method" not in options:  # the limits are parts of what the default method needs
        assert result.objective == pytest.approx(optimum, rel=0.5)


def test_far_bounds_do_not_make_the_origin_look_optimal():
    problem = cp.Problem([-1, -1], [[1, -3], [-2, 1]], None, 0, -1e9, [1e3, 1e9])
    assert cp.solve(problem, iteration_limit=60).objective < 0


def test_a_good_warm_start_stays_the_best_point():
    good = cp.solve(PROBLEM, tol=1e-8)
    result = cp.solve(PROBLEM, warm_start=(good.x, good.y), tol=1e-300, iteration_limit=3)
    assert result.objective == pytest.approx(good.objective, rel=1e-8)


def test_a_drifting_point_does_not_replace_a_feasible_one():
    """Along a line through timestamps, x grows by ten digits while the dual residual stays."""
    values = 3 + np.arange(100) / 10 + np.random.default_rng(3).normal(size=100) / 10
    X = np.c_[np.ones(100), 1.7e9 + np.arange(100)]
    A, sides = np.c_[np.r_[X, -X], np.ones(200)], np.r_[values, -values]
    minimax = cp.Problem([0, 0, 1], A, sides, None, -np.inf)
    result = cp.solve(minimax, presolve="off", iteration_limit=100_000)
    assert result.max_primal_violation < 1e-3
    assert result.objective < 1.001 * np.ptp(values) / 2  # which a flat line has
