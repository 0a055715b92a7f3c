"""Writers that meet in one folder, and what a killed one leaves."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import cluster_pdlp as cp
from cluster_pdlp.formats import claims, debris, drafts
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.tools.convert import convert
from tests import instances
from tests.cli.test_commands import EXAMPLE
from tests.jobs.folders import script
from tests.s3 import serving, uri
from tests.tools import test_convert_keys as keyed

PAUSED = """
    with cp.InstanceWriter(job) as writer:
        writer.add_columns([7])
        os.kill(os.getpid(), signal.SIGSTOP)
"""


@pytest.fixture(scope="module")
def server():
    with pytest.MonkeyPatch.context() as patch, serving(patch) as s3:
        yield s3


@pytest.fixture(params=["local", "s3"])
def folder(request, tmp_path):
    if request.param == "s3":
        request.getfixturevalue("server")
    return uri(tmp_path.name) if request.param == "s3" else str(tmp_path / "lp")


def hidden_files(folder):
    return [file for file in StoragePath.of(folder).files() if file.name.startswith(".")]


def test_a_second_writer_is_refused_while_the_first_lives(folder):
    with script(PAUSED, folder) as first:
        try:
            os.waitpid(first.pid, os.WUNTRACED)
            with pytest.raises(cp.InputError, match="another process is writing"):
                convert(EXAMPLE, folder)
        finally:
            first.send_signal(signal.SIGCONT)
    assert (first.returncode, cp.read(folder).c.tolist(), hidden_files(folder)) == (0, [7], [])


def test_of_writers_that_start_together_exactly_one_succeeds(folder):
    def write(cost):
        together.wait()
        try:
            with cp.InstanceWriter(folder) as writer:
                writer.add_columns([cost])
        except cp.InputError:
            return []
        return [cost]

    together = threading.Barrier(4)
    with ThreadPoolExecutor(4) as threads:
        written = [cost for costs in threads.map(write, range(4)) for cost in costs]
    assert cp.read(folder).c.tolist() == written


def test_a_writer_leaves_alone_the_announcement_that_a_rival_is_drafting(tmp_path):
    announcement = tmp_path / f".manifest.json.{debris.signature()}.claim"
    with drafts.replacing(str(announcement)), cp.InstanceWriter(tmp_path) as writer:
        writer.add_columns([7])
    assert announcement.exists()


def test_a_writer_on_another_machine_is_alive_while_its_heart_beats(folder, monkeypatch):
    monkeypatch.setattr(claims, "HEARTBEAT_SECONDS", 0.1)
    monkeypatch.setattr(claims, "owner_has_ended", lambda name: None)
    with cp.InstanceWriter(folder) as writer:
        with pytest.raises(cp.InputError, match="another process is writing"):
            convert(EXAMPLE, folder)
        writer.add_columns([7])
    assert cp.read(folder).c.tolist() == [7]


def test_a_silent_writer_on_another_machine_is_replaced_and_commits_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "STALE_SECONDS", 0.3)
    monkeypatch.setattr(debris, "machine_name", lambda: "0" * 12)
    with script(PAUSED, tmp_path) as first:
        try:
            os.waitpid(first.pid, os.WUNTRACED)
            convert(EXAMPLE, tmp_path)
        finally:
            first.send_signal(signal.SIGCONT)
        assert "another process took over" in first.stderr.read()
    instances.assert_same(cp.read(tmp_path), cp.read(EXAMPLE))


@pytest.mark.parametrize("writes", [0, 1])
def test_a_writer_that_is_killed_during_its_first_writes_leaves_no_obstacle(tmp_path, writes):
    code = """
        fuse = iter(range(int(sys.argv[2]), -1, -1))
        replace = os.replace
        os.replace = lambda *paths: replace(*paths) if next(fuse) else os.kill(os.getpid(), 9)
        cp.InstanceWriter(job).__enter__()
    """
    with script(code, tmp_path, writes) as killed:
        assert killed.wait() == -9
    assert hidden_files(tmp_path)
    convert(EXAMPLE, tmp_path)
    instances.assert_same(cp.read(tmp_path), cp.read(EXAMPLE))
    assert not hidden_files(tmp_path)


def test_the_next_process_removes_a_killed_ones_drafts_and_temporary_folders(tmp_path, monkeypatch):
    code = """
        from cluster_pdlp.formats.storage import StoragePath
        from cluster_pdlp.tools.scratch_database import scratch_database
        with scratch_database(), StoragePath.of(job).create():
            os.kill(os.getpid(), signal.SIGSTOP)
    """
    (shared := tmp_path / "shared").mkdir()
    monkeypatch.setenv("TMPDIR", str(shared))
    monkeypatch.setattr("tempfile.tempdir", str(shared))
    source = keyed.save(tmp_path / "keyed", keyed.tables())

    def left_after_a_conversion(name):
        convert(source, shared / name)
        (shared / name).unlink()
        return len(os.listdir(shared))

    with script(code, shared / "killed.mps") as process:
        try:
            os.waitpid(process.pid, os.WUNTRACED)
            assert left_after_a_conversion("beside.mps") == 2
        finally:
            process.kill()
    assert left_after_a_conversion("after.mps") == 0


def test_of_conversions_to_one_mps_file_exactly_one_succeeds(tmp_path):
    def write(source):
        together.wait()
        try:
            convert(source, tmp_path / "out.mps")
        except cp.InputError:
            return []
        return [cp.read(source).c.tolist()]

    sources = [instances.save(cp.Problem([c], [[1]], 1, 2), tmp_path / str(c)) for c in (1, 2, 3)]
    together = threading.Barrier(3)
    with ThreadPoolExecutor(3) as threads:
        written = [cost for costs in threads.map(write, sources) for cost in costs]
    assert written == [cp.read(tmp_path / "out.mps").c.tolist()]
