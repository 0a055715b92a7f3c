"""A step's speed beside cuSPARSE and a plain copy, and the steps' share of a solve."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict
from typing import Any
from unittest.mock import patch

import cluster_pdlp as cp
from benchmarks.gpu.findings import Finding, Outcome, Report
from benchmarks.gpu.models import Model, Size
from cluster_pdlp.engines.local import LocalEngine
from cluster_pdlp.engines.machine import available_cpus
from cluster_pdlp.jit import COMPILE_TIMER
from cluster_pdlp.shard.halpern.layouts.cuda_graphs import CapturedLayout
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


def _timed(method: Callable[..., Any], seconds: list[float], waits: bool = True) -> Any:
    """Wrap a working block's method to note its time. If it `waits`, that includes the GPU's."""

    def now(block: WorkingBlock) -> float:
        if waits:
            block.rows.device.stream.synchronize()
        return time.perf_counter() - COMPILE_TIMER.seconds()

    def call(block: WorkingBlock, *arguments: Any) -> Any:
        started, answer = now(block), method(block, *arguments)
        seconds.append(now(block) - started)
        return answer

    return call
