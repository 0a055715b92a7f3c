"""`python -m benchmarks.gpu` when things go wrong. `make gpu-rehearsal` runs it when they don't."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from click.testing import CliRunner

import cluster_pdlp as cp
from benchmarks.gpu import __main__ as command
from benchmarks.gpu import checks, shrink
from benchmarks.gpu.findings import Finding, Journal, Outcome
from benchmarks.gpu.plan import Part
from benchmarks.gpu.worker import Trial, Worker
from tests import lps, qps
from tests.conftest import ROOT
from tests.jobs.folders import until


def findings_in(folder):
    return [json.loads(line) for line in (folder / "findings.jsonl").read_text().splitlines()]


def benchmark(*arguments, **environment):
    line = [sys.executable, "-m", "benchmarks.gpu", *map(str, arguments)]
    environment = os.environ | environment
    return subprocess.run(line, cwd=ROOT, env=environment, capture_output=True, text=True)


def crash(report):
    report(Finding("before", Outcome.PASSED))
    os.kill(os.getpid(), signal.SIGKILL)


def fail(report):
    raise ZeroDivisionError


def hang(report):
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"])
    report(Finding("child", Outcome.PASSED, {"pid": child.pid}))
    child.wait()


def succeed(report):
    report(Finding("after", Outcome.PASSED))


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs trials on one worker, which can import this module, and stores their findings."""
    monkeypatch.syspath_prepend(ROOT)
    journal = Journal(tmp_path / "findings.jsonl")
    with closing(Worker(tmp_path / "worker.log")) as worker:

        def run(function, seconds=100):
            trial, deadline = Trial(function.__name__, function), time.monotonic() + seconds
            worker.run(trial, deadline, lambda finding: journal.add("part", finding))
            return journal

        yield run


def test_a_crash_or_an_error_loses_no_finding_and_no_later_trial(run, tmp_path):
    for function in (crash, fail, succeed):
        journal = run(function)
    found = findings_in(tmp_path)
    assert [(each["name"], each["outcome"]) for each in found] == [
        ("before", "passed"),
        ("crash", "failed"),
        ("fail", "failed"),
        ("after", "passed"),
    ]
    assert "code -9" in found[1]["detail"]
    assert "ZeroDivisionError" in found[2]["detail"]
    assert not journal.is_sound


def test_a_trial_that_hangs_is_ended_with_its_children(run, tmp_path):
    for function, seconds in (succeed, 100), (hang, 5), (succeed, 0):
        journal = run(function, seconds)
    _, child, ended, not_begun = findings_in(tmp_path)
    assert ended["outcome"] == not_begun["outcome"] == "unfinished"
    assert " in hang\n" in (tmp_path / "worker.log").read_text()
    assert not journal.is_sound

    def is_gone():
        try:
            return psutil.Process(child["figures"]["pid"]).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    until(is_gone)


def test_models_from_a_folder_are_shrunk_and_solved_and_a_bad_one_fails_alone(tmp_path):
    problem, source, models = lps.solvable(1, 14, 20), tmp_path / "source", tmp_path / "models"
    qps.save(problem, source / "good")
    (source / "bad.mps").write_text("not a model")
    assert CliRunner().invoke(shrink.main, [str(source), str(models)]).exit_code == 0
    assert np.array_equal(cp.read(models / "good").A.toarray(), problem.A.toarray())
    flags = "--stand-in", "--size=short", "--time-limit=100", "--models", models, "--out", tmp_path
    assert benchmark("solves", *flags).returncode == 1
    found = {each["name"]: each for each in findings_in(tmp_path)}
    assert [name for name, each in found.items() if each["outcome"] != "passed"] == ["bad.mps"]
    assert found["good"]["figures"]["objective"] == pytest.approx(lps.optimum(problem), rel=1e-5)


def test_a_hang_leaves_time_for_the_later_trials_and_parts(monkeypatch, tmp_path):
    clock, granted = SimpleNamespace(now=0.0), []

    def hanging(trial, deadline, report):
        granted.append(deadline - clock.now)
        clock.now = deadline

    monkeypatch.setattr(command, "time", SimpleNamespace(monotonic=lambda: clock.now))
    parts = {name: Part(1, [Trial(str(n), None) for n in range(2)]) for name in "abc"}
    command._run(parts, 270.0, SimpleNamespace(run=hanging), Journal(tmp_path / "findings.jsonl"))
    assert granted[:4] == pytest.approx([120, 60, 60, 30])
    assert clock.now == pytest.approx(270)


def test_without_a_gpu_it_says_so_at_once(tmp_path):
    run = benchmark("--out", tmp_path, CUDA_VISIBLE_DEVICES="")
    assert (run.returncode, "--stand-in" in run.stderr) == (2, True)


@pytest.mark.parametrize(("code", "outcome"), [(0, "passed"), (1, "failed"), (None, "skipped")])
def test_the_sanitizers_verdict_is_passed_on(monkeypatch, tmp_path, capfd, code, outcome):
    if code is not None:
        (program := tmp_path / "compute-sanitizer").write_text(f"#!/bin/sh\necho $2; exit {code}")
        program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    found = []
    checks.short_solves("racecheck", found.append)
    assert [(each.name, each.outcome) for each in found] == [("racecheck", outcome)]
    assert code is None or capfd.readouterr().out == "racecheck\n"
