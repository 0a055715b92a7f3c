"""Compiling is no part of solving, on a clock by which it takes an hour."""

import json
import sys
import threading
import time
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

import cluster_pdlp as cp
from cluster_pdlp import jit
from cluster_pdlp.cli.commands import main
from cluster_pdlp.direct.presolve import Presolve
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.run import Run
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.budget import Budget, Spent
from tests import lps
from tests.conftest import ROOT
from tests.gpu import standin

HOUR = 3600.0


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(ahead=0.0, perf_counter=lambda: time.perf_counter() + clock.ahead)
    for module in ("jit", "solver.budget", "jobs.timing"):
        monkeypatch.setattr(f"cluster_pdlp.{module}.time", clock)
    for name, fresh in vars(type(jit.COMPILE_TIMER)()).items():
        monkeypatch.setattr(jit.COMPILE_TIMER, name, fresh)
    return clock


@pytest.fixture
def compile_for_an_hour(clock):
    def compile_two_nested_kernels():
        with jit.COMPILE_TIMER.timing(), jit.COMPILE_TIMER.timing():
            clock.ahead += HOUR

    return compile_two_nested_kernels


@pytest.mark.parametrize("quiet", [False, True])
def test_compiling_counts_as_loading(quiet, compile_for_an_hour, monkeypatch):
    def compiling_first(method):
        return lambda *arguments: compile_for_an_hour() or method(*arguments)

    # While loading, within a stage of this process, and within the driver.
    for owner, name in (
        (Shard, "finish_loading"),
        (Presolve, "__init__"),
        (Run, "start_scaling"),
    ):
        monkeypatch.setattr(owner, name, compiling_first(getattr(owner, name)))
    flags = ["--time-limit", "1000", "--presolve", "on", "--json", *["--quiet"] * quiet]
    solved = CliRunner().invoke(main, ["solve", str(ROOT / "examples/bakeries.mps"), *flags])
    result = json.loads(solved.stdout)
    assert result["status"] == "optimal"
    assert 0 < result["solve_seconds"] < HOUR
    assert result["load_seconds"] // HOUR == jit.COMPILE_TIMER.seconds() // HOUR >= 3
    assert solved.stderr.count(jit.NOTICE) == (0 if quiet else 1)


def test_cupys_compiling_counts_as_loading(clock, monkeypatch):
    def nvrtc():
        clock.ahead += HOUR

    def compiling_first(run):
        compiler._compile_using_nvrtc_no_warning()
        start_scaling(run)

    for name, module in standin.modules().items():
        monkeypatch.setitem(sys.modules, name, module)
    compiler, start_scaling = sys.modules["cupy"].cuda.compiler, Run.start_scaling
    compiler._compile_using_nvrtc_no_warning = nvrtc
    monkeypatch.setattr(Run, "start_scaling", compiling_first)
    result = cp.solve(lps.solvable(1, 14, 20), device="cuda", time_limit=1000)
    assert result.status == "optimal"
    assert result.solve_seconds < HOUR < result.load_seconds


def test_threads_that_compile_at_once_stop_the_clock_until_the_last_ends(clock):
    begun, may_end = threading.Event(), threading.Event()

    def compile_beside():
        with jit.COMPILE_TIMER.timing():
            begun.set()
            may_end.wait(60)

    with jit.COMPILE_TIMER.timing():
        (thread := threading.Thread(target=compile_beside)).start()
        begun.wait(60)
        clock.ahead += HOUR
    clock.ahead += HOUR
    may_end.set()
    thread.join()
    clock.ahead += HOUR
    assert jit.COMPILE_TIMER.seconds() // HOUR == 2


def test_a_burst_that_compiled_does_not_shorten_the_next(compile_for_an_hour):
    budget = Budget(Options(), lambda: False, Spent())
    with budget.burst(10**6):
        pass
    longest = budget.longest_burst
    with budget.burst(1):
        compile_for_an_hour()
    assert budget.longest_burst == longest > 1


def test_the_clock_runs_again_after_a_failed_compilation():
    with pytest.raises(Exception, match="missing"):
        jit.kernel(eval("lambda: missing"))()
    assert jit.COMPILE_TIMER.seconds() == jit.COMPILE_TIMER.seconds() > 0
