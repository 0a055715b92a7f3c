"""Jobs that outlive their client, on this machine, and the commands that look at them."""

import json
import math

import pytest

import cluster_pdlp as cp
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.jobs.runs import log
from cluster_pdlp.model.events import Event
from tests import instances, lps
from tests.cli.test_commands import EXAMPLE, run
from tests.jobs.folders import assert_verified_optimum, until


def test_submit_cancel_and_resume(tmp_path):
    source, job = instances.save(lps.solvable(1, 40, 60), tmp_path / "lp"), tmp_path / "job"
    endless = ["--tol", 1e-300, "--time-limit", 120, "--presolve", "off"]
    submitted = run("submit", source, "--out", job, *endless, "--json")
    assert json.loads(submitted.stdout)["state"] == "running"
    assert run("submit", source, "--out", job).exit_code == 2
    assert run("wait", job, "--timeout", 0).exit_code == 4
    until(lambda: getattr(cp.Job(job).status().progress, "iteration", 0) > 1)
    assert "running on" in run("status", job).stdout

    cancelled = json.loads(run("cancel", job, "--json").stdout)
    assert (cancelled["state"], cancelled["status"]) == ("finished", "interrupted")
    assert cancelled["checkpoint_iteration"] == cancelled["result"]["iterations"]
    assert run("wait", job).exit_code == run("verify", source, job).exit_code == 4

    result = cp.submit(source, job_dir=job).wait()
    assert result.status == "optimal"
    assert len(result.x) == 60
    assert_verified_optimum(source, job)
    assert "resuming from checkpoint" in run("logs", job, "--follow").stdout


def test_a_bad_input_is_refused_at_once_or_if_it_is_large_by_the_job(tmp_path, monkeypatch):
    (tmp_path / "bad.mps").write_text("NAME\nROWS\n Q what\n")
    with pytest.raises(cp.InputError, match=r"bad\.mps.*line 3"):
        cp.submit(tmp_path / "bad.mps", tmp_path / "job")
    assert not (tmp_path / "job").exists()
    monkeypatch.setattr("cluster_pdlp.jobs.submit.QUICK_BYTES", 0)
    job = cp.submit(tmp_path / "bad.mps", tmp_path / "job")
    with pytest.raises(cp.InputError, match=r"bad\.mps.*line 3"):
        job.wait()
    assert job.status().state == "failed"
    assert run("wait", tmp_path / "job").exit_code == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["submit", EXAMPLE], "needs a folder"),
        (["submit", "absent.mps", "--out", "job"], "absent.mps: No such file"),
        (["submit", EXAMPLE, "--out", "job", "--address", "tcp://me:pw@host:1"], "credentials"),
        *(([name, "absent"], "holds no job") for name in ("status", "logs", "wait", "cancel")),
    ],
)
def test_mistakes(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    outcome = run(*arguments)
    assert outcome.exit_code == 2
    assert message in outcome.stderr
    assert list(tmp_path.iterdir()) == []


def test_status_lists_the_jobs_under_a_prefix(tmp_path):
    cp.solve(EXAMPLE, out=tmp_path / "a/one")
    cp.solve(EXAMPLE, out=tmp_path / "two", iteration_limit=5)
    (tmp_path / "notes").mkdir()
    jobs = json.loads(run("status", tmp_path, "--json").stdout)["jobs"]
    assert [(job["folder"], job["status"]) for job in jobs] == [
        (str(tmp_path / "a/one"), "optimal"),
        (str(tmp_path / "two"), "iteration_limit"),
    ]
    (tmp_path / "two/job.json").write_text("damaged")
    assert [line.split()[1] for line in run("status", tmp_path).stdout.splitlines()] == [
        "state",
        "finished",
        "failed",
    ]


def test_submitting_another_problem_leaves_the_job_as_it_is(tmp_path):
    cp.solve(lps.solvable(0), out=tmp_path)
    refused = run("submit", EXAMPLE, "--out", tmp_path)
    assert (refused.exit_code, cp.Job(tmp_path).status().state) == (2, "finished")
    assert "different problem" in refused.stderr


def test_the_log_runs_from_the_start_to_the_result(tmp_path):
    result = cp.solve(EXAMPLE, out=tmp_path)
    lines = list(map(json.loads, run("logs", tmp_path, "--json").stdout.splitlines()))
    assert {line["format_version"] for line in lines} == {1}
    assert [lines[0]["event"], lines[-1]["event"]] == ["start", "result"]
    checks = [line for line in lines if line["event"] == "progress"]
    assert (checks[0]["iteration"], checks[-1]["iteration"]) == (0, result.iterations)
    assert checks[-1]["gap"] == result.gap


def test_a_reader_gets_each_line_once_across_segments(tmp_path, monkeypatch):
    monkeypatch.setattr(log, "SEGMENT_LINES", 4)
    path = StoragePath.of(tmp_path)
    writer, reader, seen = log.LogWriter(path, "000001-00000000"), log.LogReader(path), []
    for number in range(30):
        writer.add(Event("warning", str(number), {"figure": math.inf}))
        if number in (0, 3, 4, 6, 19, 29):
            writer.flush()
            seen += [int(line["message"]) for line in reader.new_lines()]
    assert seen == list(range(30))
