"""What release 4fbf092 stored opens whole."""

import json

import pytest

import cluster_pdlp as cp
from cluster_pdlp.jobs.results.folder import JobFolder
from cluster_pdlp.loading import loader
from tests import lps, qps
from tests.cli.test_commands import run
from tests.conftest import ROOT
from tests.jobs.folders import events
from tests.released.stored import copied, resumed
from tests.tunings import FINE_CUT

RELEASE = ROOT / "tests/fixtures/4fbf092"
INSTANCES = RELEASE / "instances"


def optimum(source):
    problem = cp.read(source)
    return (lps.highs if problem.Q is None else qps.reference)(problem).objective


def test_a_quadratic_instance():
    problem = cp.read(INSTANCES / "quadratic")
    assert (problem.A.shape, problem.Q.shape, problem.F.shape[1]) == ((15, 20), (20, 20), 20)
    assert (problem.row_names[14], problem.col_names[19]) == ("r14", "c19")
    assert qps.reference(problem).objective == pytest.approx(-28.3753978)


@pytest.mark.parametrize(("name", "instance"), [("optimal", "linear"), ("quadratic", "quadratic")])
def test_a_finished_job(tmp_path, name, instance):
    source, (job, options) = INSTANCES / instance, copied(RELEASE / "finished" / name, tmp_path)
    stored, result = json.loads((job / "result.json").read_text()), cp.Job(job).wait()
    assert (result.objective, result.iterations) == (stored["objective"], stored["iterations"])
    assert result.to_arrow()["name"].to_pylist() == list(cp.read(source).col_names)
    assert run("verify", source, job).exit_code == 0
    assert cp.solve(source, **options).objective == pytest.approx(optimum(source), rel=1e-4)
    assert cp.solve(source, warm_start=job, tol=1e-4).iterations == 0


def test_the_names_in_a_finished_job_tell_it_from_another(tmp_path):
    job, options = copied(RELEASE / "finished/optimal", tmp_path)
    with pytest.raises(cp.InputError, match="same numbers but other names"):
        cp.solve(lps.named(cp.read(INSTANCES / "linear"), "other"), **options)
    assert cp.Job(job).status().state == "finished"


@pytest.mark.parametrize(
    ("name", "instance", "table"),
    [("optimal", "linear", "primal"), ("infeasible", "infeasible", "certificate")],
)
def test_a_finished_job_notices_a_lost_file(tmp_path, name, instance, table):
    job, options = copied(RELEASE / "finished" / name, tmp_path)
    min((job / table).iterdir()).unlink()
    assert f"has lost files of {table}/" in cp.Job(job).status().error
    cp.solve(INSTANCES / instance, **options)
    assert run("verify", INSTANCES / instance, job).exit_code == 0


def test_an_infeasible_job(tmp_path):
    source = INSTANCES / "infeasible"
    job, options = copied(RELEASE / "finished/infeasible", tmp_path)
    assert run("verify", source, job).exit_code == 0
    result = cp.solve(source, **options)
    lps.assert_certificate(cp.read(source), result)
    assert result.to_arrow("certificate")["name"].to_pylist() == ["r0", "r1"]


def test_a_job_that_relaxed_integers_without_asking():
    job = RELEASE / "finished/relaxed"
    assert cp.Job(job).wait().x == pytest.approx([1.5], rel=1e-5)
    assert JobFolder(job).reading().integers == "relax"
    assert run("verify", INSTANCES / "integer.mps", job).exit_code == 0


def test_such_a_job_goes_on_once_the_relaxation_is_asked_for(tmp_path):
    source = INSTANCES / "integer.mps"
    job, options = copied(RELEASE / "finished/relaxed", tmp_path)
    with pytest.raises(cp.InputError, match="--integers relax"):
        cp.solve(source, **options)
    result = cp.solve(source, **options | {"tol": 1e-12}, integers="relax")
    assert (result.relaxed, result.objective) == (True, pytest.approx(1.5, rel=1e-11))
    assert any("from the stored point" in line["message"] for line in events(job, "stage"))
    assert run("verify", source, job).exit_code == 0


@pytest.mark.parametrize(
    ("name", "instance"),
    [
        ("killed", "linear"),
        ("quadratic", "quadratic"),
        ("cut", "linear"),
        ("rebalanced", "half-idle"),
        ("metric", "power-flow"),
    ],
)
def test_an_unfinished_job_goes_on_where_it_was(tmp_path, name, instance):
    source = INSTANCES / instance
    result = resumed(source, *copied(RELEASE / "jobs" / name, tmp_path))
    assert result.objective == pytest.approx(optimum(source), rel=1e-4)


@pytest.mark.parametrize(("name", "instance"), [("cut", "linear"), ("rebalanced", "half-idle")])
def test_a_job_loads_under_its_stored_cut(tmp_path, monkeypatch, name, instance):
    def spying(transport, cut, batches):
        used.append(cut)
        return assemble(transport, cut, batches)

    assemble, used = loader.assemble_by_lines, []
    monkeypatch.setattr(loader, "assemble_by_lines", spying)
    monkeypatch.setattr(loader, "find_cut", None)
    job, options = copied(RELEASE / "jobs" / name, tmp_path)
    cp.solve(
        INSTANCES / instance,
        **options | {"iteration_limit": options["iteration_limit"] + 10},
        tuning=FINE_CUT,
    )
    assert len(used) == options["shards"]
    assert events(job, "resume")
