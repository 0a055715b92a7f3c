"""Solves that change to a fine cut, at their start or on the way."""

import math
import shutil

import numpy as np
import pytest

import cluster_pdlp as cp
from cluster_pdlp.loading import choice, loader
from cluster_pdlp.model.tuning import Tuning
from tests import instances, lps
from tests.jobs.folders import assert_verified_optimum, events

PROBLEM = lps.scattered_grid(12)


@pytest.fixture
def computed(monkeypatch):
    """Has an item for each fine cut that shard 0 computes."""
    find, found = loader.find_cut, []

    def spying(transport, *arguments):
        found.extend([True] * (transport.rank == 0))
        return find(transport, *arguments)

    monkeypatch.setattr(loader, "find_cut", spying)
    return found


def due_at(iteration, **tuning):
    """The options of a solve on three shards that changes to a fine cut at this iteration."""
    return {"shards": 3, "threads": 1, "tuning": Tuning(fine_cut_at=iteration, **tuning)}


def test_a_short_solve_does_not_wait_and_a_long_one_does_not_go_without(computed, monkeypatch):
    monkeypatch.setattr(choice, "WORK_TO_START_METIS", 0)
    monkeypatch.setattr(choice, "STEPS_TO_CUT", 3000)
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
def test_the_answer_is_in_the_users_numbering(computed, iteration, options):
    tuned = due_at(iteration)
    result = cp.solve(PROBLEM, **tuned, **options)
    assert computed
    assert result.status == "optimal"
    assert lps.errors(PROBLEM, result).max() <= 10 * options.get("tol", 1e-6)


def test_the_iterations_go_on_where_they_were():
    def solve(iteration):
        return cp.solve(PROBLEM, iteration_limit=200, **due_at(iteration, single_precision=False))

    moved, unmoved = solve(90), solve(math.inf)
    assert lps.bits(moved) != lps.bits(unmoved)
    assert moved.x == pytest.approx(unmoved.x, abs=1e-9)


def test_stored_results_warm_starts_and_certificates(tmp_path):
    tuned = due_at(0)
    source, job = instances.save(PROBLEM, tmp_path / "lp", files=3, shuffle=True), tmp_path / "job"
    cp.solve(source, out=job, **tuned)
    assert_verified_optimum(PROBLEM, job)
    assert cp.solve(source, warm_start=job, tol=1e-5, **tuned).iterations == 0
    rows = np.full(PROBLEM.A.shape[0], 100.0)
    infeasible = cp.Problem(PROBLEM.c, PROBLEM.A, rows, None, 0, 1)
    lps.assert_certificate(infeasible, cp.solve(infeasible, **tuned))


@pytest.mark.parametrize("presolve", ["off", "on"])
def test_stopping_around_the_cut_changes_no_bit(tmp_path, presolve):
    tuned = due_at(90)
    for limit in (79, 85, 95, 120, 121, 170):
        cp.solve(PROBLEM, out=tmp_path, iteration_limit=limit, presolve=presolve, **tuned)
    resumed = cp.solve(PROBLEM, out=tmp_path, presolve=presolve, **tuned)
    assert lps.bits(resumed) == lps.bits(cp.solve(PROBLEM, presolve=presolve, **tuned))


@pytest.mark.parametrize("damaged", [None, "manifest.json", "labels-00001.bin"])
def test_a_resumed_job_reads_its_cut_unless_that_is_damaged(computed, tmp_path, damaged):
    tuned = due_at(90)
    cp.solve(PROBLEM, out=tmp_path, iteration_limit=150, **tuned)
    if damaged:
        file = tmp_path / "cut" / damaged
        file.write_bytes(file.read_bytes().replace(b"0", b"7").replace(b"\1", b"\2"))
    resumed = cp.solve(PROBLEM, out=tmp_path, **tuned)
    assert len(computed) == (2 if damaged else 1)
    assert lps.bits(resumed) == lps.bits(cp.solve(PROBLEM, **tuned))


def test_a_job_resumes_on_other_shards_than_its_cut_is_for(tmp_path):
    tuned = due_at(0)
    cp.solve(PROBLEM, out=tmp_path, iteration_limit=100, **tuned)
    cp.solve(PROBLEM, out=tmp_path, **tuned | {"shards": 2})
    assert events(tmp_path, "resume")
    assert_verified_optimum(PROBLEM, tmp_path)


def test_a_cut_that_cannot_be_stored_costs_only_a_warning(tmp_path):
    tuned = due_at(0)
    (tmp_path / "cut").write_text("in the way")
    assert cp.solve(PROBLEM, out=tmp_path, **tuned).status == "optimal"
    assert "cut could not be stored" in events(tmp_path, "warning")[0]["message"]


def test_an_input_that_has_changed_by_the_time_of_the_cut_is_refused(tmp_path):
    tuned = due_at(90)
    source = instances.save(PROBLEM, tmp_path / "lp")
    other = instances.save(lps.changed(PROBLEM, c=2 * PROBLEM.c), tmp_path / "other")

    def rewrite(_):
        shutil.copytree(other, source, dirs_exist_ok=True)

    with pytest.raises(cp.InputError, match="changed while it was being solved"):
        cp.solve(source, progress=rewrite, **tuned)


def test_an_overdue_cut_comes_before_the_first_step_from_a_stored_point(computed, tmp_path):
    tuned = due_at(math.inf)
    cp.solve(PROBLEM, out=tmp_path, iteration_limit=100, checkpoints=False, **tuned)
    tuned = due_at(90)
    cp.solve(PROBLEM, out=tmp_path, iteration_limit=105, **tuned)
    assert computed


def test_64_shards_solve_a_real_lp(data):
    tuned = due_at(0)
    problem = cp.read(data / "netlib" / "sctap2.mps.gz")
    result = cp.solve(problem, tol=1e-3, presolve="off", **tuned | {"shards": 64})
    assert result.status == "optimal"
    assert result.objective == pytest.approx(lps.highs(problem).objective, rel=5e-3)
