"""What each technique of the default method contributes: solve with one at a time taken away."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import click
import numpy as np

import cluster_pdlp as cp
from benchmarks.compare import SHIFT_SECONDS, files_of, geometric_mean, read, times
from benchmarks.solvers import Run, Settings, ours
from cluster_pdlp.kernels.products.packing import Packer
from cluster_pdlp.shard.halpern.working_block import WorkingAxis
from cluster_pdlp.solver.halpern import method as halpern
from cluster_pdlp.solver.halpern.checks import CheckSchedule
from cluster_pdlp.solver.halpern.metric import MetricRule
from cluster_pdlp.solver.halpern.working_set import WorkingSetRule
from cluster_pdlp.solver.restarts import Restarts
from cluster_pdlp.solver.judging.termination import Termination

WITHOUT = {
    "nothing": nullcontext(),
    "a step for each line": patch.object(WorkingAxis, "learn_weights", lambda *_: None),
    "the working set": patch.object(WorkingSetRule, "revise", lambda *_: None),
    "the packed matrix": patch.object(Packer, "bytes", lambda *_: np.inf),
    "single precision": patch.object(halpern, "_LARGEST_SINGLE_UNIT", 0),
    "reduced costs at active bounds": patch.object(
        Termination, "prefers_active_bounds", lambda *_: False
    ),
    "the metric on equalities": patch.object(MetricRule, "revise", lambda *_: None),
    "checks of the working set alone": patch.object(
        CheckSchedule, "full_check_due", lambda *_: True
    ),
    "early restarts": patch.object(halpern, "_RESTARTS", Restarts(0.2, 0.5, 0.36)),
}


def _solve(file: Path, settings: Settings) -> list[Run]:
    problem, runs = read(file), []
    for change in WITHOUT.values():
        with change:
            cp.solve(cp.Problem([1.0, 2.0], [[1.0, 1.0]], 1.0, np.inf))  # loads the kernels
            runs.append(ours(problem, settings))
    return runs


@click.command()
@click.argument("folder")
@click.option("--tol", default=1e-4, show_default=True)
@click.option("--time-limit", default=15.0, show_default=True)
@click.option("--jobs", default=2, show_default=True, help="Solves at once, of one thread each.")
def main(folder: str, tol: float, time_limit: float, jobs: int) -> None:
    """On the second, fourth, … file of FOLDER: the half that the defaults were not tuned on."""
    files, settings = files_of(folder)[1::2], Settings(tol, time_limit, 1)
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        by_file = list(pool.map(_solve, files, [settings] * len(files)))
    seconds, iterations = {}, {}
    for name, runs in zip(WITHOUT, zip(*by_file, strict=True), strict=True):
        seconds[name] = times(dict(zip(files, runs, strict=True)), {}, time_limit)
        iterations[name] = np.array([run.iterations + 10 for run in runs])
    for name, by_solve in seconds.items():
        both = np.isfinite(by_solve + seconds["nothing"])
        ratio = geometric_mean((iterations[name] / iterations["nothing"])[both])
        mean = geometric_mean(by_solve.clip(None, time_limit), SHIFT_SECONDS)
        print(
            f"without {name}: {np.isfinite(by_solve).sum()} of {len(files)} solved, {mean:.2f} s, "
            f"{ratio:.2f} times the iterations"
        )


if __name__ == "__main__":
    main()
