"""What a release stored opens whole. That release wrote each fixture: never remake or edit one."""

import json
import math
import shutil

import pytest

import cluster_pdlp as cp
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.jobs import runs
from cluster_pdlp.jobs.checkpoints import Manifest
from cluster_pdlp.model.plain import to_plain
from tests import instances, lps, qps
from tests.cli.test_commands import EXAMPLE, run
from tests.conftest import ROOT
from tests.jobs.folders import assert_verified_optimum, events
from tests.released.surface import INFEASIBLE

RELEASE = ROOT / "tests/fixtures/82a0c24"
INSTANCE = RELEASE / "instance"
UNFINISHED = sorted(job.name for job in (RELEASE / "jobs").iterdir())


@pytest.fixture(autouse=True)
def stale_heartbeats(monkeypatch):
    """The killed job is dead, even if this machine's clock is behind its last heartbeat."""
    monkeypatch.setattr(runs, "STALE_SECONDS", -math.inf)


def copied(name, tmp_path):
    """The job's folder, its options, and its newest checkpoint's manifest."""
    job = shutil.copytree(RELEASE / name, tmp_path / "job")
    options = json.loads((job / "job.json").read_text())["options"] | {"out": job}
    manifest = json.loads(max(job.glob("checkpoints/*/manifest.json")).read_text())
    return job, options, manifest


def holds(whole, part):
    """Whether two JSON values are equal but for keys that `whole` adds."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], item) for key, item in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


def test_an_instance():
    problem = cp.read(INSTANCE)
    assert (problem.name, problem.A.shape) == ("sparse", (60, 80))
    assert (problem.row_names[59], problem.col_names[79]) == ("r59", "x79")
    assert lps.highs(problem).objective == pytest.approx(25.02103784)
    instances.assert_same(cp.read(RELEASE / "infeasible"), INFEASIBLE)


@pytest.mark.parametrize("name", UNFINISHED)
def test_every_scalar_of_a_checkpoint_is_read(name):
    for file in (RELEASE / "jobs" / name).glob("checkpoints/*/manifest.json"):
        stored = json.loads(file.read_text())
        del stored["sha256"]
        assert holds(to_plain(Manifest.read(StoragePath.of(file.parent))), stored)


@pytest.mark.parametrize("name", UNFINISHED)
def test_an_unfinished_job_goes_on_where_it_was(name, tmp_path):
    job, options, manifest = copied(f"jobs/{name}", tmp_path)
    iteration = manifest["spent"]["iterations"]
    assert cp.Job(job).status().checkpoint_iteration == iteration
    assert run("report", job).exit_code == 0
    warnings = events(job, "warning")

    further = cp.solve(INSTANCE, **options | {"iteration_limit": iteration + 10})
    assert further.iterations == iteration + 10
    assert events(job, "resume")[-1]["iteration"] == iteration
    # A job that had only the best point to go on from would have scaled the problem again.
    (scaling,) = (stage for stage in manifest["spent"]["stages"] if stage["name"] == "scaling")
    assert scaling in further.to_dict()["stages"]

    reachable = {"iteration_limit": None, "tol": max(options["tol"], 1e-9)}
    result = cp.solve(INSTANCE, **options | reachable)
    assert events(job, "warning") == warnings
    assert_verified_optimum(INSTANCE, job)
    error = 10 * (options["gap_tol"] or 1e-5)
    assert result.objective == pytest.approx(lps.highs(cp.read(INSTANCE)).objective, rel=error)


def test_a_finished_job_with_a_basis(tmp_path):
    job, options, _ = copied("finished/crossover", tmp_path)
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


@pytest.mark.parametrize("version", [1, 2])
def test_each_format_version_opens(tmp_path, version):
    shutil.copytree(ROOT / f"tests/fixtures/format-{version}", tmp_path, dirs_exist_ok=True)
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
