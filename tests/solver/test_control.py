"""Limits, interrupts, warm starts and recovery from divergence."""

import math
import signal

import numpy as np
import pytest

import cluster_pdlp as cp
from cluster_pdlp.model.tuning import Tuning
from tests import lps

PROBLEM = lps.solvable(1, 40, 60)
UNREACHABLE = 1e-300


def worst(point):
    return max(point.primal_residual, point.dual_residual, point.gap / (1 + 100 * point.gap))


@pytest.mark.parametrize("limit", [0, 1, 2, 37, 1001])
def test_iteration_limit_is_exact_and_returns_the_best_point(limit):
    seen = []
    options = {"tol": UNREACHABLE, "norm": "l2", "iteration_limit": limit}
    result = cp.solve(PROBLEM, progress=seen.append, **options)
    assert (result.status, result.iterations) == ("iteration_limit", limit)
    assert seen[0].iteration == 0
    assert seen[-1].iteration == limit
    assert result.objective in [point.objective for point in seen[bool(limit) :]]
    assert worst(result) <= 2 * min(map(worst, seen))
    reported = [result.primal_residual, result.dual_residual, result.gap]
    assert lps.errors(PROBLEM, result) == pytest.approx(reported, rel=1e-3, abs=1e-14)


@pytest.mark.parametrize("seconds", [0, 0.2])
def test_time_limit(seconds):
    result = cp.solve(PROBLEM, tol=UNREACHABLE, time_limit=seconds)
    assert result.status == "time_limit"
    assert result.solve_seconds >= seconds
    assert np.isfinite(lps.errors(PROBLEM, result)).all()


def test_ctrl_c_returns_the_best_point_and_restores_the_handler():
    def interrupt(progress):
        if progress.iteration > 100:
            signal.raise_signal(signal.SIGINT)

    before = signal.getsignal(signal.SIGINT)
    result = cp.solve(PROBLEM, tol=UNREACHABLE, progress=interrupt)
    assert result.status == "interrupted"
    assert lps.errors(PROBLEM, result).max() < 0.1
    assert signal.getsignal(signal.SIGINT) is before


def test_a_second_ctrl_c_aborts():
    def interrupt(progress):
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        cp.solve(PROBLEM, progress=interrupt, shards=2)


def test_the_length_of_bursts_changes_no_bit():
    whole = cp.solve(PROBLEM)
    assert lps.bits(cp.solve(PROBLEM, tuning=Tuning(longest_burst=1))) == lps.bits(whole)


def test_gap_tolerance_is_separate():
    def gap_at_tight_residuals(gap_tol):
        result = cp.solve(PROBLEM, finish="none", tol=1e-2, gap_tol=gap_tol)
        assert result.status == "optimal"
        return result.gap

    assert gap_at_tight_residuals(1e-10) <= 1e-10 < gap_at_tight_residuals(1.0)


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("form", ["result", "vectors", "folder"])
def test_warm_start_from_an_optimum_needs_no_iteration(tmp_path, form, maximize, shards):
    flip = -1 if maximize != PROBLEM.maximize else 1
    problem = lps.changed(PROBLEM, c=flip * PROBLEM.c, maximize=maximize)
    first = cp.solve(problem, out=tmp_path)
    start = {"result": first, "vectors": (first.x, first.y), "folder": tmp_path}[form]
    again = cp.solve(problem, warm_start=start, shards=shards)
    assert (again.status, again.iterations) == ("optimal", 0)
    assert np.array_equal(again.x, first.x)


def test_warm_start_outside_the_bounds_is_projected():
    start = np.full(60, 1e3), np.full(40, -1e3)
    result = cp.solve(PROBLEM, warm_start=start, iteration_limit=0)
    assert np.isfinite(lps.errors(PROBLEM, result)).all()
    lps.assert_optimal(PROBLEM, cp.solve(PROBLEM, warm_start=(start[0], None)), 1e-6)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ((np.zeros(3), None), r"x has shape \(3,\); expected \(60,\)"),
        ((None, np.full(40, np.nan)), "y is nan at row 0"),
        (np.zeros(60), "expected a Result, an output folder or a pair"),
        ("no-such-folder", "no finished result"),
    ],
)
def test_bad_warm_start(start, message):
    with pytest.raises(cp.InputError, match=message):
        cp.solve(PROBLEM, warm_start=start)


@pytest.mark.parametrize("factor", [3, 50])
def test_too_long_a_step_is_cut_back(factor):
    lps.assert_optimal(
        PROBLEM, cp.solve(PROBLEM, iteration_limit=100_000, tuning=Tuning(step=factor)), 1e-6
    )


def test_hopeless_divergence_ends_with_a_finite_point():
    tuning = Tuning(step=1e30)
    lps.assert_optimal(PROBLEM, cp.solve(PROBLEM, tuning=tuning), 1e-6)  # by the automatic finish
    result = cp.solve(PROBLEM, iteration_limit=100_000, finish="none", tuning=tuning)
    assert result.status == "numerical_error"
    assert math.isfinite(result.objective)
    assert np.isfinite(lps.errors(PROBLEM, result)).all()


def test_an_error_too_large_to_divide_by_the_tolerance_is_no_divergence():
    result = cp.solve(PROBLEM, tol=1e-310, iteration_limit=1000, presolve="off", finish="none")
    assert result.status == "iteration_limit"
    assert max(lps.errors(PROBLEM, result)) < 1e-3


def test_overflowing_data_is_never_optimal_beside_a_nan():
    problem = cp.Problem([1e300, 1e300], [[1e-300, 1e300]], 1e19, 1e19, 1e19)
    result = cp.solve(problem, iteration_limit=2000)
    assert result.status != "optimal"
    assert all(not isinstance(v, float) or math.isfinite(v) for v in result.to_dict().values())


def test_the_library_is_silent(capfd):
    assert cp.solve(PROBLEM, shards=2, tol=1e-2).status == "optimal"
    assert capfd.readouterr() == ("", "")
