"""Whole solves on the GPU at the default options, each stored and then checked by `verify`."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import cluster_pdlp as cp
from benchmarks.gpu.findings import Finding, Outcome, Report, passed_if
from benchmarks.gpu.models import Model
from cluster_pdlp.formats.inputs import open_instance
from cluster_pdlp.tools.verify import verify


def solve(model: Model, options: dict[str, Any], report: Report) -> None:
    problem = model.make()
    with _job() as job:
        report(_verified(model.name, problem, job, options)[0])


def solve_warm_and_resume(model: Model, options: dict[str, Any], report: Report) -> None:
    """Solve, solve from that result with other costs, and solve again through a stop halfway."""
    problem = model.make()
    with _job() as cold_job, _job() as warm_job, _job() as resumed_job:
        finding, cold = _verified(model.name, problem, cold_job, options)
        report(finding)

        changes = np.random.default_rng(0).uniform(0.999, 1.001, len(problem.c))
        changed = cp.Problem(**vars(problem) | {"c": problem.c * changes})
        warm = options | {"warm_start": cold_job}
        report(_verified(f"{model.name}, started warm", changed, warm_job, warm)[0])

        halfway = cold.iterations // 2
        cp.solve(problem, device="cuda", out=resumed_job, iteration_limit=halfway, **options)
        finding, resumed = _verified(f"{model.name}, resumed", problem, resumed_job, options)
        report(finding)
        if cold.status == resumed.status == "optimal":
            same = np.array_equal(cold.x, resumed.x) and np.array_equal(cold.y, resumed.y)
            report(Finding(f"{model.name}, the same bits when resumed", passed_if(same)))


@contextmanager
def _job() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, "job")


def _verified(
    name: str, problem: cp.Problem, job: Path, options: dict[str, Any]
) -> tuple[Finding, cp.Result]:
    result = cp.solve(problem, device="cuda", out=job, **options)
    print(name, result.to_dict(), flush=True)  # for the log, should the time end while verifying
    started = time.perf_counter()
    checks = verify(open_instance(problem), job).checks
    figures = {
        "status": result.status.value,
        "nonzeros": problem.A.nnz,
        "iterations": result.iterations,
        "objective": result.objective,
        "solve_seconds": result.solve_seconds,
        "load_seconds": result.load_seconds,
        "verify_seconds": time.perf_counter() - started,
    }
    if faults := [check.name for check in checks if not check.passed]:
        return Finding(name, Outcome.FAILED, figures, f"verify fails: {'; '.join(faults)}"), result
    outcomes = {cp.Status.TIME_LIMIT: Outcome.UNFINISHED, cp.Status.NUMERICAL_ERROR: Outcome.FAILED}
    return Finding(
        name, outcomes.get(result.status, Outcome.PASSED), figures, result.message
    ), result
