"""A step's speed beside cuSPARSE and a plain copy, the steps' share, and the metric's costs."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict
from statistics import median
from typing import Any
from unittest.mock import patch

import cluster_pdlp as cp
from benchmarks.gpu.findings import Finding, Outcome, Report
from benchmarks.gpu.models import Model, Size
from cluster_pdlp.engines.local import LocalEngine
from cluster_pdlp.engines.machine import available_cpus
from cluster_pdlp.jit import COMPILE_TIMER
from cluster_pdlp.kernels.cuda.installation import load_cupy
from cluster_pdlp.kernels.factorization.gpu_factor import GpuFactor
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.shard.halpern.layouts.cuda_graphs import CapturedLayout
from cluster_pdlp.shard.halpern.metric.system import System
from cluster_pdlp.shard.halpern.working_block import WorkingBlock
from cluster_pdlp.tools.gpu_benchmark import Timing, copying_bandwidth, time_problem

# A missed target is a figure and no failure, as the stand-in and a slower card miss them all.
_MOST_OF_CUSPARSE, _LEAST_OF_A_COPY, _LEAST_SHARE_OF_STEPS = 0.5, 0.7, 0.8
_CLEAR_OF_CALLS = 1.5


def beside_cusparse(model: Model, size: Size, report: Report) -> None:
    """A step on all lines, over cuSPARSE's Ax and Aᵀy in double precision."""
    problem = model.make()
    linear = cp.Problem(**vars(problem) | {"Q": None, "F": None})
    with closing(LocalEngine(1, available_cpus(), [0])) as engine:
        report(_over_cusparse(*time_problem(engine, model.name, linear, size.repeats)))


def beside_a_copy(size: Size, report: Report) -> None:
    """A step's bytes a second, over those of a copy within the GPU."""
    with closing(LocalEngine(1, available_cpus(), [0])) as engine:
        (copy,) = engine.call(copying_bandwidth, size.copied_bytes, size.repeats)
        report(Finding("a copy", Outcome.PASSED, {"GB/s": copy}))
        name = f"large {size.large.name}"
        timing, note = time_problem(engine, name, size.large.make(), size.repeats)
    ratio = timing.step_bandwidth / copy
    figures = {"ratio": ratio, "target_met": ratio >= _LEAST_OF_A_COPY}
    report(Finding(f"{name}, bandwidth over a copy's", Outcome.PASSED, figures))
    report(_over_cusparse(timing, note))


def share_of_steps(size: Size, report: Report) -> None:
    """The part of a solve that its steps take, without checks, restarts, scaling and packing."""
    stepping: list[float] = []
    capturing: list[float] = []  # which happens within a burst, and belongs to packing
    with (
        patch.object(CapturedLayout, "run_fused", _timed(CapturedLayout.run_fused, stepping)),
        patch.object(WorkingBlock, "recorded_step", _timed(WorkingBlock.recorded_step, stepping)),
        patch.object(CapturedLayout, "graph", _timed(CapturedLayout.graph, capturing, False)),
    ):
        result = cp.solve(size.long.make(), device="cuda", iteration_limit=size.iterations)
    share = (sum(stepping) - sum(capturing)) / result.solve_seconds
    figures = {"share": share, "target_met": share >= _LEAST_SHARE_OF_STEPS}
    figures |= {"iterations": result.iterations, "solve_seconds": result.solve_seconds}
    report(Finding(f"{size.long.name}, the steps' share of a solve", Outcome.PASSED, figures))


def with_the_metric(model: Model, size: Size, report: Report) -> None:
    """The parts of a solve that turns the metric on at once."""
    ordering, factorising, solving = [], [], []
    with (
        patch.object(System, "of", _timed(System.of, ordering)),
        patch.object(GpuFactor, "update", _timed(GpuFactor.update, factorising)),
        patch.object(GpuFactor, "solve", _timed(GpuFactor.solve, solving)),
    ):
        options = {"tuning": Tuning(metric_at=0), "iteration_limit": size.iterations}
        result = cp.solve(model.make(), device="cuda", **options)
    figures = {"status": result.status.value, "iterations": result.iterations}
    figures |= {"solve_seconds": result.solve_seconds, "ordering_seconds": sum(ordering)}
    for name, seconds in [("factorisation_ms", factorising), ("substitution_ms", solving)]:
        figures[name] = 1e3 * median(seconds or [0.0])
    report(Finding(f"{model.name}, with the metric at once", Outcome.PASSED, figures))


def _over_cusparse(timing: Timing, note: str | None) -> Finding:
    name, figures = f"{timing.name}, a step over cuSPARSE", asdict(timing)
    del figures["name"]
    if not (timing.cusparse_in_double and timing.cusparse_calls):
        return Finding(name, Outcome.FAILED, figures, note or "")
    ratio = timing.step / timing.cusparse_in_double
    met: bool | None = ratio <= _MOST_OF_CUSPARSE
    if met and timing.cusparse_in_double < _CLEAR_OF_CALLS * timing.cusparse_calls:
        met = None  # as the GPU may have waited for CuPy, which flatters our step
    verdict = {"ratio": ratio, "target_met": met}
    return Finding(name, Outcome.PASSED, verdict | figures)


def _timed(function: Callable[..., Any], seconds: list[float], waits: bool = True) -> Any:
    """Wrap a shard's function to note its time. If it `waits`, that includes the GPU's."""

    def now() -> float:
        if waits:
            load_cupy().cuda.get_current_stream().synchronize()
        return time.perf_counter() - COMPILE_TIMER.seconds()

    def call(*arguments: Any) -> Any:
        started, answer = now(), function(*arguments)
        seconds.append(now() - started)
        return answer

    return call
