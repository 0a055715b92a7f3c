"""What release 82a0c24 stored opens whole, and so does each format version before 4fbf092."""

import json
import shutil

import pytest

import cluster_pdlp as cp
from tests import instances, lps, qps
from tests.cli.test_commands import EXAMPLE, run
from tests.conftest import ROOT
from tests.jobs.folders import assert_verified_optimum, events
from tests.released.stored import copied, resumed
from tests.released.surface import INFEASIBLE

RELEASE = ROOT / "tests/fixtures/82a0c24"
INSTANCE = RELEASE / "instance"
UNFINISHED = sorted(job.name for job in (RELEASE / "jobs").iterdir())


def test_an_instance():
    problem = cp.read(INSTANCE)
    assert (problem.name, problem.A.shape) == ("sparse", (60, 80))
    assert (problem.row_names[59], problem.col_names[79]) == ("r59", "x79")
    assert lps.highs(problem).objective == pytest.approx(25.02103784)
    instances.assert_same(cp.read(RELEASE / "infeasible"), INFEASIBLE)


@pytest.mark.parametrize("name", UNFINISHED)
def test_an_unfinished_job_goes_on_where_it_was(name, tmp_path):
    job, options = copied(RELEASE / "jobs" / name, tmp_path)
    result = resumed(INSTANCE, job, options)
    error = 10 * (options["gap_tol"] or 1e-5)
    assert result.objective == pytest.approx(lps.highs(cp.read(INSTANCE)).objective, rel=error)


def test_a_finished_job_with_a_basis(tmp_path):
    job, options = copied(RELEASE / "finished/crossover", tmp_path)
    result = cp.solve(INSTANCE, **options)
    stored = json.loads((RELEASE / "finished/crossover/result.json").read_text())
    assert (result.objective, result.solve_seconds) == (
        stored["objective"],
        stored["solve_seconds"],
    )
    assert sum(codes.tolist().count(1) for codes in result.basis) == 60
    assert result.to_arrow()["name"][0].as_py() == "x0"
    assert_verified_optimum(INSTANCE, job)


def test_a_finished_job_with_a_certificate():
    job = RELEASE / "finished/certificate"
    lps.assert_certificate(INFEASIBLE, cp.Job(job).wait(), line_by_line=False)
    assert run("verify", RELEASE / "infeasible", job).exit_code == 0


def test_a_job_that_stopped_at_its_limit_opens(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/format-2", tmp_path, dirs_exist_ok=True)
    source, job = tmp_path / "instance", tmp_path / "job"
    instances.assert_same(cp.read(source), cp.read(EXAMPLE))
    status = cp.Job(job).status()
    assert (status.state, status.result.status) == ("finished", "iteration_limit")
    assert status.checkpoint_iteration == events(job, "result")[-1]["iterations"] == 100
    assert len(status.result.x) == cp.read(EXAMPLE).A.shape[1]
    assert json.loads(run("verify", source, job, "--json").stdout)["passed"]
    assert cp.solve(source, warm_start=job, iteration_limit=0).objective == pytest.approx(
        status.result.objective
    )
    cp.solve(source, out=job)
    assert events(job, "resume")[-1]["iteration"] == 100
    assert not events(job, "warning")
    assert_verified_optimum(source, job)


def test_a_quadratic_instance_and_its_job_open(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/quadratic-2", tmp_path, dirs_exist_ok=True)
    source, job = tmp_path / "instance", tmp_path / "job"
    assert json.loads(run("verify", source, job, "--json").stdout)["passed"]
    result, problem = cp.solve(source, out=job), cp.read(source)
    assert events(job, "resume")[-1]["iteration"] == 100
    assert not events(job, "warning")
    assert (problem.Q.shape, problem.F.shape[1]) == ((40, 40), 40)
    assert result.objective == pytest.approx(qps.reference(problem).objective, rel=1e-5)
    assert_verified_optimum(source, job)
