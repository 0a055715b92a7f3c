"""Running the same command again, after any ending."""

import errno
import json
import shutil
import signal
import subprocess
import time

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import cluster_pdlp as cp
from cluster_pdlp import engines
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.jobs.inputs import identity
from cluster_pdlp.jobs.runs.lease import Lease
from cluster_pdlp.jobs.runs.records import LIVE_HERE
from cluster_pdlp.model.plain import with_checksum
from tests import instances, lps, qps
from tests.cli.test_commands import EXAMPLE, run
from tests.jobs.folders import assert_verified_optimum, events, script
from tests.tunings import SHORT_BURSTS

PROBLEM = lps.solvable(1, 40, 60)


def checkpoints(job):
    return sorted((job / "checkpoints").iterdir())


@pytest.fixture
def source(tmp_path):
    return instances.save(PROBLEM, tmp_path / "lp")


@pytest.fixture
def job(tmp_path):
    return tmp_path / "job"


@pytest.mark.parametrize("shards", [1, 3])
def test_sigkill_changes_no_bit(source, job, shards):
    killed = script(
        f"""
        from cluster_pdlp.model.tuning import Tuning
        tuning = Tuning(longest_burst=17)  # so that checkpoints fall between checks too
        def kill(progress):
            if progress.iteration > 150:
                os.kill(os.getpid(), signal.SIGKILL)
        cp.solve(sys.argv[2], out=job, shards={shards}, checkpoint_every=0, progress=kill,
                 tuning=tuning)
        """,
        job,
        source,
    )
    assert killed.wait() == -signal.SIGKILL, killed.stderr.read()
    assert cp.Job(job).status().state == "dead"
    resumed = cp.solve(source, out=job, shards=shards)
    assert events(job, "resume")[0]["iteration"] > 100
    assert lps.bits(resumed) == lps.bits(cp.solve(PROBLEM, shards=shards))


@pytest.mark.parametrize("seed", range(4))
def test_raising_the_limit_step_by_step_changes_no_bit(job, seed):
    problem = lps.solvable(seed, 30, 40)
    for limit in (1, 2, 41, 57, 130):
        stopped = cp.solve(problem, out=job, shards=2, iteration_limit=limit, tuning=SHORT_BURSTS)
        assert stopped.iterations == limit
    assert lps.bits(cp.solve(problem, out=job, shards=2)) == lps.bits(cp.solve(problem, shards=2))
    assert len(checkpoints(job)) == 2


def test_three_shards_resume_as_two(source, job):
    cp.solve(source, out=job, shards=3, iteration_limit=150)
    seen = []
    result = cp.solve(source, out=job, shards=2, progress=seen.append)
    assert seen[0].iteration == 150
    assert result.iterations == pytest.approx(cp.solve(PROBLEM).iterations, rel=0.3)
    assert_verified_optimum(source, job)


def test_a_kill_in_the_middle_of_a_checkpoint(source, job):
    killed = script(
        """
        from contextlib import contextmanager
        from cluster_pdlp.formats.storage import StoragePath
        create = StoragePath.create
        @contextmanager
        def dying(path):
            with create(path) as file:
                yield file
                if "000004-" in str(path) and "/columns/" in str(path):
                    os.kill(os.getpid(), signal.SIGKILL)
        StoragePath.create = dying
        cp.solve(sys.argv[2], out=job, checkpoint_every=0)
        """,
        job,
        source,
    )
    assert killed.wait() == -signal.SIGKILL, killed.stderr.read()
    assert lps.bits(cp.solve(source, out=job)) == lps.bits(cp.solve(PROBLEM))
    assert events(job, "resume")[0]["name"].startswith("000003-")
    assert [folder.name[:6] for folder in checkpoints(job)] == ["000003", "000005"]
    assert_verified_optimum(source, job)


def flip_a_byte(folder):
    part = min(folder.glob("columns/*"))
    content = bytearray(part.read_bytes())
    content[300] ^= 1
    part.write_bytes(content)


def change_a_value(folder):
    part = min(folder.glob("rows/*"))
    table = pq.read_table(part).to_pydict()
    table["origin"][0] += 1
    pq.write_table(pa.table(table), part)


def claim_an_unreleased_format(folder):
    content = json.loads((folder / "manifest.json").read_text()) | {"format_version": 1}
    (folder / "manifest.json").write_text(json.dumps(with_checksum(content)))


def change_the_manifest(folder):
    content = json.loads((folder / "manifest.json").read_text())
    content["spent"]["iterations"] += 1
    (folder / "manifest.json").write_text(json.dumps(content))


@pytest.mark.parametrize(
    "damage",
    [
        flip_a_byte,
        change_a_value,
        change_the_manifest,
        claim_an_unreleased_format,
        lambda folder: (folder / "manifest.json").write_text('{"format_ver'),
        lambda folder: min(folder.glob("rows/*")).unlink(),
        lambda folder: min(folder.glob("rows/*")).write_bytes(b""),
    ],
)
def test_a_corrupt_newest_checkpoint(source, job, damage):
    for limit in (100, 200):
        cp.solve(source, out=job, shards=2, iteration_limit=limit)
    older, newest = checkpoints(job)
    damage(newest)
    (job / "result.json").unlink()  # as after a kill
    result = cp.solve(source, out=job, shards=2)
    assert f"{newest.name} is damaged" in events(job, "warning")[0]["message"]
    assert events(job, "resume")[-1]["name"] == older.name
    assert lps.bits(result) == lps.bits(cp.solve(PROBLEM, shards=2))
    assert older in checkpoints(job)
    assert_verified_optimum(source, job)


def test_a_checkpoint_that_cannot_be_read_is_not_given_up(job, monkeypatch):
    def failing(path):
        if path.name == "manifest.json":
            raise OSError(errno.EIO, "")
        return readable(path)

    cp.solve(PROBLEM, out=job, iteration_limit=100)
    before, readable = checkpoints(job), StoragePath.open
    monkeypatch.setattr(StoragePath, "open", failing)
    with pytest.raises(cp.StorageError, match="Input/output error"):
        cp.solve(PROBLEM, out=job, retries=1)
    assert checkpoints(job) == before


@pytest.mark.parametrize("later", [{"checkpoints": False}, {"finish": "ipm"}])
def test_a_result_that_is_ahead_of_the_checkpoint_is_not_replaced_by_a_worse(job, later):
    cp.solve(PROBLEM, out=job, iteration_limit=50)
    good = cp.solve(PROBLEM, out=job, tol=1e-8, **later)
    again = cp.solve(PROBLEM, out=job, tol=1e-300, time_limit=0)
    assert (again.status, *lps.bits(again)) == ("time_limit", *lps.bits(good))


@pytest.mark.parametrize("problem", [PROBLEM, qps.solvable(1, qps.FORMS[0], 30, 40)[0]])
def test_an_exact_finish_is_not_replaced_by_the_checkpoint_before_it(job, problem):
    exact = cp.solve(problem, out=job, tol=1e-4)
    again = cp.solve(problem, out=job, tol=1e-300, time_limit=0)
    assert again.x == pytest.approx(exact.x, abs=1e-12)


def test_a_run_that_died_after_storing_its_result_is_set_right(job, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Lease, "release", lambda lease, _: LIVE_HERE.discard(lease.run.name))
        cp.solve(PROBLEM, out=job)
    assert cp.Job(job).status().state == "dead"
    cp.solve(PROBLEM, out=job)
    assert cp.Job(job).wait().status == "optimal"


def test_without_checkpoints_the_stored_point_is_the_start(job):
    first = cp.solve(PROBLEM, out=job, tol=1e-3, checkpoints=False)
    seen = []
    cp.solve(PROBLEM, out=job, checkpoints=False, progress=seen.append)
    assert seen[0].objective == first.objective
    assert not (job / "checkpoints").exists()


@pytest.mark.parametrize(
    ("first", "again"),
    [
        ({}, {}),
        ({}, {"tol": 1e-3, "engine": "ray", "warm_start": "gone"}),
        ({"iteration_limit": 50}, {"iteration_limit": 50}),
        ({"time_limit": 0}, {"time_limit": 0}),
    ],
)
def test_a_finished_job_returns_at_once(source, job, monkeypatch, first, again):
    result = cp.solve(source, out=job, **first)
    before = {file: file.read_bytes() for file in job.rglob("*") if file.is_file()}
    monkeypatch.setattr(engines, "start", None)
    for form in (source, PROBLEM):
        assert lps.bits(cp.solve(form, out=job, **again)) == lps.bits(result)
    assert before == {file: file.read_bytes() for file in job.rglob("*") if file.is_file()}


def test_a_large_input_is_known_by_its_files_until_they_change(source, job, monkeypatch):
    monkeypatch.setattr(identity, "QUICK_NONZEROS", 0)
    monkeypatch.setattr(identity, "SETTLED_SECONDS", 0.05)
    result = cp.solve(source, out=job)
    with monkeypatch.context() as patch:
        patch.setattr(engines, "start", None)
        assert cp.solve(source, out=job).to_dict() == result.to_dict()
    for problem in (PROBLEM, lps.changed(PROBLEM, c=2 * PROBLEM.c)):
        shutil.rmtree(source)
        instances.save(problem, source)
        if problem is PROBLEM:
            assert cp.solve(source, out=job).to_dict() == result.to_dict()
    with pytest.raises(cp.InputError, match="different problem"):
        cp.solve(source, out=job)
    assert cp.Job(job).status().state == "finished"


def test_a_tighter_tolerance_goes_on(job):
    loose = cp.solve(PROBLEM, out=job, tol=1e-3)
    seen = []
    tight = cp.solve(PROBLEM, out=job, tol=1e-8, norm="linf", progress=seen.append)
    assert (seen[0].iteration, seen[0].objective) == (loose.iterations, loose.objective)
    assert tight.solve_seconds > seen[0].seconds > 0
    lps.assert_optimal(PROBLEM, tight, 1e-8, "linf")


def test_another_problem_does_not_resume_an_unfinished_job(job):
    cp.solve(PROBLEM, out=job, iteration_limit=50)
    with pytest.raises(cp.InputError, match="different problem"):
        cp.solve(lps.changed(PROBLEM, c=2 * PROBLEM.c), out=job)
    assert cp.Job(job).wait().iterations == 50


def test_the_command_says_what_it_does(job):
    assert run("solve", EXAMPLE, "--out", job, "--iteration-limit", 30).exit_code == 4
    assert "resuming from checkpoint" in run("solve", EXAMPLE, "--out", job, "--quiet").stderr
    again = run("solve", EXAMPLE, "--out", job)
    assert again.exit_code == 0
    assert "has finished already" in again.stderr


def test_sigterm_takes_a_checkpoint_and_then_ends_the_program(source, job):
    stopped = script(
        """
        def stop(progress):
            if progress.iteration > 100:
                os.kill(os.getpid(), signal.SIGTERM)
        cp.solve(sys.argv[2], out=job, progress=stop)
        """,
        job,
        source,
    )
    assert stopped.wait() == -signal.SIGTERM, stopped.stderr.read()
    status = cp.Job(job).status()
    assert status.result.status == "interrupted"
    assert status.checkpoint_iteration == status.result.iterations > 100
    assert lps.bits(cp.solve(source, out=job)) == lps.bits(cp.solve(PROBLEM))


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", disk]).returncode:
        pytest.skip("mounting a file system needs root")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk_is_an_error_that_leaves_the_last_checkpoint_whole(source, small_disk):
    def fill(progress):
        if progress.iteration > 100:
            time.sleep(0.01)
            subprocess.run(f"cat /dev/zero >> {small_disk}/filler 2> /dev/null", shell=True)

    job = small_disk / "job"
    with pytest.raises(cp.StorageError, match=r"could not write .*: No space left on device"):
        cp.solve(source, out=job, checkpoint_every=0, progress=fill)
    assert cp.Job(job).status().state != "running"
    (small_disk / "filler").unlink()
    assert lps.bits(cp.solve(source, out=job)) == lps.bits(cp.solve(PROBLEM))
    assert events(job, "resume")[0]["iteration"] > 40
    assert not events(job, "warning")
