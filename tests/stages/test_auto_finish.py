"""The stages that step in by themselves, and the way back when they do not help."""

import signal
import sys
import tempfile
from functools import partial

import numpy as np
import pytest

import cluster_pdlp as cp
from cluster_pdlp.direct import simplex
from cluster_pdlp.direct.point import Point
from cluster_pdlp.direct.presolve import Presolve
from cluster_pdlp.loaded.whole import WholeProblem
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.stages import auto_finish
from tests import lps
from tests.cases import MISLEADING, spline
from tests.disguises import chain
from tests.jobs.folders import assert_verified_optimum, events
from tests.stages.test_stages import SPARSE, stage_names
from tests.tunings import SHORT_ROUNDS

STALLING, OPTIMUM = MISLEADING["growth"]


@pytest.mark.parametrize("shards", [1, 2])
def test_a_stalled_run_goes_to_the_simplex_method(shards):
    result = cp.solve(STALLING, shards=shards)
    assert "simplex" in stage_names(result)
    assert result.objective == pytest.approx(OPTIMUM)
    assert lps.bits(cp.solve(STALLING, shards=shards)) == lps.bits(result)


@pytest.mark.parametrize("options", [{"presolve": "off"}, {"finish": "none"}], ids=str)
def test_it_can_be_turned_off(options):
    assert "simplex" not in stage_names(cp.solve(STALLING, iteration_limit=25_000, **options))


def test_it_leaves_alone_a_problem_that_does_not_fit(monkeypatch):
    monkeypatch.setattr(WholeProblem, "spare_memory", 0)
    assert "simplex" not in stage_names(cp.solve(STALLING, iteration_limit=25_000))


def test_the_interior_point_method_follows_a_simplex_that_is_cut_short(monkeypatch):
    monkeypatch.setattr(simplex, "simplex", lambda *_: simplex.SimplexAnswer(1, cut_short=True))
    problem, optimum = MISLEADING["nearly parallel columns"]
    result = cp.solve(problem, iteration_limit=15_000)
    assert "interior point, cold" in stage_names(result)
    assert result.objective == pytest.approx(optimum, abs=1e-5)


@pytest.mark.parametrize("maximize", [False, True])
def test_its_rays_are_certificates(maximize):
    grown = chain(200, 1.1, maximize, equalities=False)
    if maximize:  # x₀ has no limit
        problem = lps.changed(grown, row_upper=np.r_[np.inf, grown.row_upper[1:]])
    else:  # the last has one that is too low
        problem = lps.changed(grown, col_upper=np.r_[grown.col_upper[1:], 1e7])
    lps.assert_certificate(problem, cp.solve(problem, iteration_limit=15_000))


@pytest.mark.parametrize("shards", [1, 2])
@pytest.mark.parametrize("method", ["halpern", "pdlp"])
def test_answers_that_the_shards_refuse_leave_no_trace(monkeypatch, method, shards):
    rows, columns = SPARSE.A.shape
    wrong = simplex.SimplexAnswer(
        1, False, Point(np.ones(columns), np.ones(rows)), ("row", np.ones(rows))
    )
    monkeypatch.setattr(simplex, "simplex", lambda *_: wrong)
    monkeypatch.setattr(WholeProblem, "error", lambda *_: 0.0)
    monkeypatch.setattr(auto_finish, "STEPS_TO_ORDER", np.inf)
    monkeypatch.setattr("cluster_pdlp.stages.order.run_presolved", lambda *_: None)
    options = {"shards": shards, "method": method, "tol": 1e-12, "iteration_limit": 300}
    result = cp.solve(SPARSE, tuning=SHORT_ROUNDS, **options)
    assert "simplex" in stage_names(result)
    assert lps.bits(result) == lps.bits(cp.solve(SPARSE, **options))


def test_the_simplex_method_can_be_interrupted():
    problem = lps.solvable(0, 200, 300)
    whole, stopped = (
        simplex.simplex(problem, 1e-6, 10**6, np.inf, stop) for stop in (bool, lambda: True)
    )
    assert (whole.cut_short, stopped.cut_short) == (False, True)
    assert stopped.pivots < whole.pivots / 2


def test_a_job_that_is_interrupted_in_the_finish_resumes(monkeypatch, tmp_path):
    def interrupted(*_):
        signal.raise_signal(signal.SIGINT)
        return simplex.SimplexAnswer(0, cut_short=True)

    with monkeypatch.context() as patch:
        patch.setattr(simplex, "simplex", interrupted)
        stopped = cp.solve(STALLING, out=tmp_path, tuning=Tuning(first_probe=10**9))
    assert (stopped.status, stage_names(stopped)[-1]) == ("interrupted", "simplex")
    assert cp.solve(STALLING, out=tmp_path).objective == pytest.approx(OPTIMUM)
    assert_verified_optimum(STALLING, tmp_path)


def test_a_small_problem_ends_even_if_no_method_reaches_the_tolerance():
    result = cp.solve(lps.solvable(1, 40, 60), tol=1e-300, tuning=Tuning(earliest_surrender=40_000))
    assert result.status == "numerical_error"
    assert "No method reached the tolerances" in result.message
    assert result.primal_residual < 1e-12


@pytest.mark.parametrize("finish", ["ipm", "crossover"])
def test_a_finish_by_name_keeps_a_postsolved_optimum(finish):
    result = cp.solve(chain(40, 10), finish=finish, iteration_limit=50_000)
    assert result.objective == pytest.approx(1e39)


@pytest.mark.parametrize("size", [50, 120])
def test_presolve_may_not_spoil_well_conditioned_equations(size):
    result = cp.solve(spline(size), presolve="on", finish="none", iteration_limit=20_000)
    lps.assert_optimal(spline(size), result, 1e-6, "componentwise")


def test_after_a_worse_postsolved_point_the_trial_goes_on_exactly(monkeypatch, tmp_path):
    postsolve = Presolve.postsolve
    monkeypatch.setattr(
        Presolve, "postsolve", lambda *given: Point(*(v + 1e3 for v in postsolve(*given)))
    )
    result = cp.solve(SPARSE, finish="none", out=tmp_path, tuning=SHORT_ROUNDS)
    assert any("presolve did not help" in event["message"] for event in events(tmp_path, "stage"))
    assert result.x.tobytes() == cp.solve(SPARSE, presolve="off").x.tobytes()


@pytest.mark.parametrize("finish", ["auto", "none"])
def test_presolve_does_not_hold_up_maros(data, finish):
    problem = cp.read(data / "netlib/maros.mps.gz")
    without = cp.solve(problem, presolve="off")
    result = cp.solve(problem, finish=finish, iteration_limit=3 * without.iterations)
    lps.assert_optimal(problem, result, 1e-6, "componentwise")


def test_a_warm_start_keeps_its_learned_steps_through_the_finish():
    first = cp.solve(SPARSE, iteration_limit=60, tuning=SHORT_ROUNDS)
    result = cp.solve(SPARSE, warm_start=first, tol=1e-11, tuning=SHORT_ROUNDS)
    assert (result.status, "simplex" in stage_names(result)) == ("optimal", True)
    assert result._vectors.learned_steps()


@pytest.mark.parametrize(
    ("module", "name", "broken", "cause"),
    [
        (sys, "executable", "false", "ended with code 1"),
        (tempfile, "TemporaryFile", partial(open, "/dev/full", "r+b"), "TMPDIR"),
    ],
)
def test_the_result_says_if_metis_has_cost_it_the_interior_point_method(
    monkeypatch, module, name, broken, cause
):
    monkeypatch.setattr(simplex, "simplex", lambda *_: simplex.SimplexAnswer(1, cut_short=True))
    monkeypatch.setattr(module, name, broken)
    problem, _ = MISLEADING["nearly parallel columns"]
    message = cp.solve(problem, iteration_limit=15_000).message
    assert "The interior-point method was not tried: METIS's process" in message
    assert cause in message
