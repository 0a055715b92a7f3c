"""A machine that has only some of the packages, as the host of a GPU often does."""

import json
import subprocess
import sys
import textwrap

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.model.tuning import Tuning
from tests import lps
from tests.conftest import ROOT
from tests.jobs.folders import assert_verified_optimum

ABSENT = "clarabel", "dask", "distributed", "duckdb", "highspy", "pymetis", "qdldl", "ray", "zmq"
KEYED = {
    "rows": {"row": ["a"], "lower": [1.0], "upper": [2.0]},
    "columns": {"col": ["b"], "cost": [1.0], "lower": [0.0], "upper": [2.0]},
    "matrix": {"row": ["a"], "col": ["b"], "value": [1.0]},
}
PROBLEM = lps.solvable(2, 60, 80, 0.06)


@pytest.fixture
def hide(monkeypatch):
    def hide(*modules):
        for module in modules:
            monkeypatch.setitem(sys.modules, module, None)

    return hide


def run_without(modules, code, *arguments):
    """Run `code` in a new process, which has not imported the `modules` and cannot."""
    script = f"import sys; sys.modules.update(dict.fromkeys({modules}))\n{textwrap.dedent(code)}"
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


def command_without(modules, *arguments):
    return run_without(modules, "from cluster_pdlp.cli import run; run()", *arguments)


def test_a_solve_in_memory_needs_only_numpy_scipy_and_numba():
    code = """
        import cluster_pdlp as cp
        print(cp.solve(cp.Problem([1, 2], [[1, 1]], 3, None), shards=2).objective)
    """
    run = run_without((*ABSENT, "click", "psutil", "pyarrow", "rich"), code)
    assert float(run.stdout or "nan") == pytest.approx(3, rel=1e-5), run.stderr


def test_the_commands_run_or_name_what_they_lack(tmp_path):
    model, job = ROOT / "examples/bakeries.mps", tmp_path / "job"
    assert command_without(ABSENT, "solve", model, "--out", job).returncode == 0
    assert command_without(ABSENT, "verify", model, job).returncode == 0
    found = json.loads(command_without(ABSENT, "doctor", "--json").stdout)
    assert all(device["passed"] for device in found["devices"])

    for name, table in KEYED.items():
        (tmp_path / "keyed" / name).mkdir(parents=True)
        pq.write_table(pa.table(table), tmp_path / "keyed" / name / "0.parquet")
    for package, arguments in [
        ("jinja2", ["report", job]),
        ("duckdb", ["convert", tmp_path / "keyed", tmp_path / "numbered"]),
    ]:
        run = command_without((package,), *arguments)
        message = f"error: this needs {package}, which is not installed\n"
        assert (run.returncode, run.stderr) == (2, message)


def test_doctor_reports_the_copy_of_a_package_that_python_imports(tmp_path):
    (tmp_path / "scipy-0.1.dist-info").mkdir()
    (tmp_path / "scipy-0.1.dist-info/METADATA").write_text("Name: scipy\nVersion: 0.1\n")
    code = f"sys.path.append({str(tmp_path)!r}); from cluster_pdlp.cli import run; run()"
    found = json.loads(run_without(("qdldl",), code, "doctor", "--json").stdout)
    assert found["versions"]["scipy"] == scipy.__version__
    assert found["not_installed"] == ["qdldl"]


@pytest.mark.parametrize(
    ("module", "options", "advice"),
    [
        ("highspy", {"presolve": "on"}, "presolve 'on' .* pip install highspy"),
        ("highspy", {"finish": "crossover"}, "finish 'crossover' .* pip install highspy"),
        ("qdldl", {"finish": "ipm"}, "finish 'ipm' .* pip install qdldl"),
        ("pymetis", {"finish": "ipm"}, "finish 'ipm' .* pip install pymetis"),
        ("ray", {"engine": "ray"}, "engine 'ray' .* pip install ray"),
        ("zmq", {"engine": "dask"}, "engine 'dask' .* pip install pyzmq"),
    ],
)
def test_what_is_asked_for_by_name_is_refused(hide, module, options, advice):
    hide(module)
    with pytest.raises(cp.InputError, match=advice):
        cp.solve(PROBLEM, **options)


def test_submit_refuses_before_it_starts_a_process(hide, tmp_path):
    hide("highspy")
    with pytest.raises(cp.InputError, match="pip install highspy"):
        cp.submit(ROOT / "examples/bakeries.mps", tmp_path / "job", presolve="on")
    assert not (tmp_path / "job").exists()


@pytest.mark.parametrize(
    ("modules", "skipped"),
    [
        (["highspy"], {"presolve", "simplex"}),
        (["highspy", "qdldl"], {"presolve", "simplex", "interior point, cold"}),
        (["highspy", "pymetis"], {"presolve", "simplex", "interior point, cold"}),
    ],
)
def test_automatic_stages_are_skipped_with_a_note(hide, modules, skipped):
    tuning = Tuning(first_round=20)
    complete = cp.solve(PROBLEM, tol=1e-9, tuning=tuning)
    assert skipped & {stage.name for stage in complete.stages}
    assert "installed" not in complete.message
    hide(*modules)
    result = cp.solve(PROBLEM, tol=1e-9, tuning=tuning)
    lps.assert_optimal(PROBLEM, result, 1e-9)
    assert not skipped & {stage.name for stage in result.stages}
    assert all(f"As {module} is not installed" in result.message for module in modules)


def test_no_note_names_a_stage_that_is_switched_off(hide):
    hide("highspy", "qdldl")
    assert "installed" not in cp.solve(PROBLEM, presolve="off").message


def test_a_presolved_checkpoint_waits_for_highs(monkeypatch, tmp_path):
    options = {"presolve": "on", "tol": 1e-9, "out": tmp_path, "checkpoint_every": 0}

    def crash(progress):
        if progress.iteration > 100:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        cp.solve(PROBLEM, progress=crash, **options)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "highspy", None)
        with pytest.raises(cp.InputError, match=r"checkpoint .* pip install highspy"):
            cp.solve(PROBLEM, **options | {"presolve": "auto"})
    cp.solve(PROBLEM, **options)
    assert_verified_optimum(PROBLEM, tmp_path)


@pytest.mark.parametrize("fine", [False, True])
def test_shards_are_cut_without_metis(hide, monkeypatch, fine):
    problem, options = lps.scattered_grid(100), {"shards": 3, "tol": 1e-4, "presolve": "off"}
    monkeypatch.setattr(subprocess, "run", None)  # METIS's own process would find the package
    hide("pymetis")
    result = cp.solve(problem, **options, tuning=Tuning(fine_cut_at=0 if fine else np.inf))
    lps.assert_optimal(problem, result, 1e-4)
    assert "METIS's cut" in result.message


@pytest.mark.parametrize("size", [2000, 9000])
def test_convexity_is_settled_by_lapack_or_on_the_shards(hide, size):
    root = scipy.sparse.diags_array([1.0] * 3, offsets=[0, 1, 2], shape=(size, size))
    Q, unit = root.T @ root, scipy.sparse.eye_array(size)
    problem = cp.Problem(np.ones(size), None, None, None, Q=Q + unit)
    hide("qdldl")
    result = cp.solve(problem, finish="none")
    assert result.status == "optimal"
    assert "five digits" not in result.message
    with pytest.raises(cp.InputError, match="not convex"):
        cp.solve(lps.changed(problem, Q=Q - unit / 100), finish="none")
