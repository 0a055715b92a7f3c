"""Two runs on one folder."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

import cluster_pdlp as cp
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.jobs.runs import records
from cluster_pdlp.jobs.runs.lease import BusyError, Lease
from tests import instances, lps
from tests.jobs.folders import assert_verified_optimum, script, until

PROBLEM = lps.solvable(1, 40, 60)


def test_a_second_run_is_refused_and_disturbs_nothing(tmp_path):
    def intrude(progress):
        if progress.iteration and not states:
            with pytest.raises(cp.InputError, match="is in use by process"):
                cp.solve(PROBLEM, out=tmp_path)
            states.append(cp.Job(tmp_path).status().state)

    states = []
    cp.solve(PROBLEM, out=tmp_path, progress=intrude)
    assert states == ["running"]
    assert_verified_optimum(PROBLEM, tmp_path)


@pytest.mark.parametrize("attempt", range(5))
def test_of_runs_that_start_together_exactly_one_wins(tmp_path, attempt):
    together = threading.Barrier(6)

    def contend(number):
        together.wait()
        try:
            return Lease(StoragePath.of(tmp_path), f"{number:08x}")
        except BusyError:
            return None

    with ThreadPoolExecutor(6) as threads:
        (winner,) = filter(None, threads.map(contend, range(6)))
    winner.fence.require_held()
    winner.release(None)


def test_a_folder_can_be_listed_while_another_run_makes_it(tmp_path):
    together = threading.Barrier(2)

    def make(folder):
        together.wait()
        folder.mkdir()

    with ThreadPoolExecutor(1) as thread:
        for number in range(1000):
            thread.submit(make, folder := tmp_path / str(number))
            together.wait()
            assert [StoragePath.of(folder).children() for _ in range(3)] == [[]] * 3


@pytest.mark.parametrize(("silence", "state"), [(30, "running"), (61, "dead")])
def test_a_run_on_another_machine_is_judged_by_its_heartbeat(tmp_path, silence, state):
    run = Lease(StoragePath.of(tmp_path), "0" * 8).run
    elsewhere = replace(run.process, host="elsewhere", space="another boot", pid=2**22 + 1)
    replace(run, process=elsewhere, heartbeat=run.heartbeat - silence).write(
        StoragePath.of(tmp_path)
    )
    assert cp.Job(tmp_path).status().state == state
    if state == "running":
        with pytest.raises(cp.InputError, match="on elsewhere"):
            cp.solve(PROBLEM, out=tmp_path)
    else:
        assert cp.solve(PROBLEM, out=tmp_path).status == "optimal"


def test_a_run_that_wakes_after_a_takeover_changes_nothing(tmp_path, monkeypatch):
    source, job = instances.save(PROBLEM, tmp_path / "lp"), tmp_path / "job"
    sleeper = script(
        "cp.solve(sys.argv[2], out=job, tol=1e-300, time_limit=100, checkpoint_every=0.2)",
        job,
        source,
    )
    try:
        until(lambda: any(job.glob("checkpoints/*/manifest.json")))
        sleeper.send_signal(signal.SIGSTOP)
        monkeypatch.setattr(records, "STALE_SECONDS", 0.0)
        result = cp.solve(source, out=job)
    finally:
        sleeper.send_signal(signal.SIGCONT)
    assert "took over" in sleeper.communicate()[1]
    assert cp.Job(job).wait().to_dict() == result.to_dict()
    assert_verified_optimum(source, job)
