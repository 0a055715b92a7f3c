"""Solves that change to a fine cut, at their start or on the way."""

import math
import shutil

import numpy as np
import pytest

import cluster_pdlp as cp
from cluster_pdlp.loaded import cuts
from cluster_pdlp.loading import choice, loader
from tests import instances, lps
from tests.jobs.folders import assert_verified_optimum, events

PROBLEM = lps.scattered_grid(12)
SHAPE = {"shards": 3, "threads": 1}


@pytest.fixture
def computed(monkeypatch):
    """Has an item for each fine cut that shard 0 computes."""
    find, found = loader.find_cut, []

    def spying(transport, *arguments):
        found.extend([True] * (transport.rank == 0))
        return find(transport, *arguments)

    monkeypatch.setattr(loader, "find_cut", spying)
    return found


@pytest.fixture
def due_at(monkeypatch):
    """Makes the fine cut due at an iteration, and preferred whatever its loads."""
    monkeypatch.setattr(cuts, "prefers_fine_cut", lambda *_: True)
    return lambda iteration: monkeypatch.setattr(cuts, "fine_cut_due", lambda *_: iteration)


def test_a_short_solve_does_not_wait_and_a_long_one_does_not_go_without(computed, monkeypatch):
    monkeypatch.setattr(choice, "_COST_TO_START", 0)
    monkeypatch.setattr(choice, "_STEPS_TO_CUT", 3000)
    problem, endless = lps.scattered_grid(120), {"tol": 1e-300, "shards": 2}
    cp.solve(problem, iteration_limit=100, **endless)
    assert not computed
    result = cp.solve(problem, iteration_limit=3000, **endless)
    assert len(computed) == 1
    assert "cutting" in [stage.name for stage in result.stages]


@pytest.mark.parametrize("iteration", [0, 90])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "pdlp", "tol": 1e-3},
        {"polish": True, "gap_tol": 1e-5},
        {"presolve": "on"},
        {"finish": "crossover"},
    ],
    ids=str,
)
def test_the_answer_is_in_the_users_numbering(due_at, computed, iteration, options):
    due_at(iteration)
    result = cp.solve(PROBLEM, **SHAPE, **options)
    assert computed
    assert result.status == "optimal"
    assert lps.errors(PROBLEM, result).max() <= 10 * options.get("tol", 1e-6)


def test_the_iterations_go_on_where_they_were(due_at, double_precision):
    def solve(iteration):
        due_at(iteration)
        return cp.solve(PROBLEM, iteration_limit=200, **SHAPE)

    moved, unmoved = solve(90), solve(math.inf)
    assert lps.bits(moved) != lps.bits(unmoved)
    assert moved.x == pytest.approx(unmoved.x, abs=1e-9)


def test_stored_results_warm_starts_and_certificates(due_at, tmp_path):
    due_at(0)
    source, job = instances.save(PROBLEM, tmp_path / "lp", files=3, shuffle=True), tmp_path / "job"
    cp.solve(source, out=job, **SHAPE)
    assert_verified_optimum(PROBLEM, job)
    assert cp.solve(source, warm_start=job, tol=1e-5, **SHAPE).iterations == 0
    rows = np.full(PROBLEM.A.shape[0], 100.0)
    infeasible = cp.Problem(PROBLEM.c, PROBLEM.A, rows, None, 0, 1)
    lps.assert_certificate(infeasible, cp.solve(infeasible, **SHAPE))


@pytest.mark.parametrize("presolve", ["off", "on"])
def test_stopping_around_the_cut_changes_no_bit(due_at, tmp_path, presolve):
    due_at(90)
    for limit in (79, 85, 95, 120, 121, 170):
        cp.solve(PROBLEM, out=tmp_path, iteration_limit=limit, presolve=presolve, **SHAPE)
    resumed = cp.solve(PROBLEM, out=tmp_path, presolve=presolve, **SHAPE)
    assert lps.bits(resumed) == lps.bits(cp.solve(PROBLEM, presolve=presolve, **SHAPE))


@pytest.mark.parametrize("damaged", [None, "manifest.json", "labels-00001.bin"])
def test_a_resumed_job_reads_its_cut_unless_that_is_damaged(due_at, computed, tmp_path, damaged):
    due_at(90)
    cp.solve(PROBLEM, out=tmp_path, iteration_limit=150, **SHAPE)
    if damaged:
        file = tmp_path / "cut" / damaged
        file.write_bytes(file.read_bytes().replace(b"0", b"7").replace(b"\1", b"\2"))
    resumed = cp.solve(PROBLEM, out=tmp_path, **SHAPE)
    assert len(computed) == (2 if damaged else 1)
    assert lps.bits(resumed) == lps.bits(cp.solve(PROBLEM, **SHAPE))


def test_a_job_resumes_on_other_shards_than_its_cut_is_for(due_at, tmp_path):
    due_at(0)
    cp.solve(PROBLEM, out=tmp_path, iteration_limit=100, **SHAPE)
    cp.solve(PROBLEM, out=tmp_path, shards=2)
    assert events(tmp_path, "resume")
    assert_verified_optimum(PROBLEM, tmp_path)


def test_a_cut_that_cannot_be_stored_costs_only_a_warning(due_at, tmp_path):
    due_at(0)
    (tmp_path / "cut").write_text("in the way")
    assert cp.solve(PROBLEM, out=tmp_path, **SHAPE).status == "optimal"
    assert "cut could not be stored" in events(tmp_path, "warning")[0]["message"]


def test_an_input_that_has_changed_by_the_time_of_the_cut_is_refused(due_at, tmp_path):
    due_at(90)
    source = instances.save(PROBLEM, tmp_path / "lp")
    other = instances.save(lps.changed(PROBLEM, c=2 * PROBLEM.c), tmp_path / "other")

    def rewrite(_):
        shutil.copytree(other, source, dirs_exist_ok=True)

    with pytest.raises(cp.InputError, match="changed while it was being solved"):
        cp.solve(source, progress=rewrite, **SHAPE)


def test_an_overdue_cut_comes_before_the_first_step_from_a_stored_point(due_at, computed, tmp_path):
    due_at(math.inf)
    cp.solve(PROBLEM, out=tmp_path, iteration_limit=100, checkpoints=False, **SHAPE)
    due_at(90)
    cp.solve(PROBLEM, out=tmp_path, iteration_limit=105, **SHAPE)
    assert computed


def test_64_shards_solve_a_real_lp(due_at, data):
    due_at(0)
    problem = cp.read(data / "netlib" / "sctap2.mps.gz")
    result = cp.solve(problem, shards=64, threads=1, tol=1e-3, presolve="off")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(lps.highs(problem).objective, rel=5e-3)
