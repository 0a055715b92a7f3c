import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial

import psutil
import pytest

import cluster_pdlp as cp
from cluster_pdlp.direct import crossover, farkas
from cluster_pdlp.direct.child_process import in_child_process
from cluster_pdlp.model.errors import DeclinedError
from tests import lps


def test_a_crossover_in_its_own_process_gives_the_same_vertex(monkeypatch):
    problem = lps.solvable(0, 15, 25)
    here = cp.solve(problem, finish="crossover")
    monkeypatch.setattr(crossover, "QUICK_NONZEROS", 0)
    there = cp.solve(problem, finish="crossover")
    assert there.basis
    assert lps.bits(there) == lps.bits(here)


def test_a_stop_and_a_crash_are_survived():
    with pytest.raises(DeclinedError, match="stopped"):
        in_child_process(lambda: True, time.sleep, 100)
    with pytest.raises(DeclinedError, match="code 7"):
        in_child_process(lambda: False, os._exit, 7)


KEEPS_THE_GIL = """
import sys
from cluster_pdlp.direct.child_process import in_child_process
work = f"open({sys.argv[1]!r}, 'w').write(str(__import__('os').getpid())); sum(range(10**10))"
in_child_process(lambda: False, exec, work)
"""


def test_the_process_ends_when_its_parent_is_killed(tmp_path):
    os.mkfifo(tmp_path / "started")
    with subprocess.Popen([sys.executable, "-c", KEEPS_THE_GIL, tmp_path / "started"]) as parent:
        child = psutil.Process(int((tmp_path / "started").read_text()))
        parent.kill()
    with suppress(psutil.NoSuchProcess):
        while child.status() != psutil.STATUS_ZOMBIE:
            if child.cpu_times().user > 10:
                child.kill()
                pytest.fail("the child went on computing")
            time.sleep(0.01)


def test_a_feasibility_test_whose_ordering_crashes_is_never_due(monkeypatch):
    monkeypatch.setattr(farkas, "effort", lambda *_: in_child_process(lambda: False, os._exit, 7))
    assert farkas.FeasibilityTest(lps.solvable(0, 5, 8), 1 << 30).seconds == float("inf")


def test_a_full_temporary_folder_only_declines_the_step(monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", partial(open, "/dev/full", "r+b"))
    with pytest.raises(DeclinedError, match=r"TMPDIR .*No space left"):
        in_child_process(lambda: False, abs, -1)
