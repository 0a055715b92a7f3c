"""Threads may come and go without changing a bit."""

from types import SimpleNamespace

import pytest

import cluster_pdlp as cp
from cluster_pdlp.kernels.threads import throttle
from cluster_pdlp.kernels.threads.throttle import Throttle
from tests import lps
from tests.shard.test_sharding import large


def test_a_busy_machine_gets_fewer_threads_for_ever_longer(monkeypatch):
    clock = SimpleNamespace(now=1.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(throttle, "time", clock)
    machine = Throttle(4)

    def pause_after(used):
        machine.observe(0.1, used)
        started, threads = clock.now, machine.threads
        while machine.threads < 4:
            clock.now += 0.001
        return threads, pytest.approx(clock.now - started, abs=0.002)

    busy, free = [0.1, 0.1, 0.05, 0.04], [0.1, 0.1, 0.1, 0.09]
    pauses = [pause_after(used) for used in (free, busy, busy, free, busy)]
    assert pauses == [(4, 0), (2, 0.05), (2, 0.1), (4, 0), (2, 0.05)]


def test_fewer_threads_give_the_same_bits(monkeypatch):
    expected = lps.bits(cp.solve(large(), threads=3, iteration_limit=250))
    for threads in (1, 2):
        monkeypatch.setattr(Throttle, "threads", threads)
        assert lps.bits(cp.solve(large(), threads=3, iteration_limit=250)) == expected


def test_many_threads_use_a_transposed_copy_to_the_same_end(monkeypatch):
    problem = large()
    scattered = cp.solve(problem, threads=2, tol=1e-8, presolve="off")
    monkeypatch.setattr("cluster_pdlp.kernels.products.lines.column_bytes", lambda *_: (1, 0))
    stored = cp.solve(problem, threads=2, tol=1e-8, presolve="off")
    lps.assert_optimal(problem, stored, 1e-8)
    assert stored.objective == pytest.approx(scattered.objective, rel=1e-7)
