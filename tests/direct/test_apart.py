import os
import time

import pytest

import cluster_pdlp as cp
from cluster_pdlp.direct import crossover
from cluster_pdlp.direct.apart import apart
from cluster_pdlp.model.errors import DeclinedError
from tests import lps


def test_a_crossover_in_its_own_process_gives_the_same_vertex(monkeypatch):
    problem = lps.solvable(0, 15, 25)
    here = cp.solve(problem, finish="crossover")
    monkeypatch.setattr(crossover, "_QUICK_NONZEROS", 0)
    there = cp.solve(problem, finish="crossover")
    assert there.basis
    assert lps.bits(there) == lps.bits(here)


def test_a_stop_and_a_crash_are_survived():
    with pytest.raises(DeclinedError, match="stopped"):
        apart(lambda: True, time.sleep, 100)
    with pytest.raises(DeclinedError, match="code 7"):
        apart(lambda: False, os._exit, 7)
