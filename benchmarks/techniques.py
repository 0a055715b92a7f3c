"""What each technique and each automatic stage contributes: solve with one at a time taken away."""

import math
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import click
import numpy as np

import cluster_pdlp as cp
from benchmarks.compare import files_of, geometric_mean, path_of, precompile_flag, read
from benchmarks.cuts import shuffled
from benchmarks.solvers import load_kernels
from cluster_pdlp.model.tuning import Tuning

WITHOUT = {
    "nothing": {},
    "line-steps": {"tuning": Tuning(line_steps=False)},
    "packing": {"tuning": Tuning(packed=False)},
    "single-precision": {"tuning": Tuning(single_precision=False)},
    "working-set": {"working_set": False},
    "early-restarts": {"tuning": Tuning(early_restarts=False)},
    "partial-checks": {"tuning": Tuning(partial_checks=False)},
    "active-bounds": {"tuning": Tuning(active_bounds=False)},
    "metric": {"tuning": Tuning(metric=False)},
    "laggards": {"tuning": Tuning(favour_laggards=False)},
    "value-codes": {"tuning": Tuning(value_codes=False)},
    "reordering": {"tuning": Tuning(reordering="off")},
    "probe": {"tuning": Tuning(first_probe=math.inf)},
    "finish": {"finish": "none"},
    "presolve-and-finish": {"presolve": "off"},
}
DECIDED = "optimal", "primal_infeasible", "dual_infeasible"
_SHIFTS = 0.1, 10  # of the seconds and of the iterations, in a ratio


def _solve(names: list[str], shuffle: bool, time_limit: float, path: Path) -> np.ndarray:
    """For each of `names`: whether there is an answer, the processor's seconds, the iterations."""
    problem, figures = shuffled(read(path)) if shuffle else read(path), []
    for name in names:
        started = time.process_time()
        result = cp.solve(problem, threads=1, time_limit=time_limit, **WITHOUT[name])
        figures.append((result.status in DECIDED, time.process_time() - started, result.iterations))
        print(f"{path.name:36} {name:20} {figures[-1][1]:7.2f} s {result.iterations:9}", flush=True)
    return np.array(figures)


@click.command()
@click.argument("inputs", nargs=-1, required=True)
@click.option("--without", multiple=True, type=click.Choice(WITHOUT), help="[default: each]")
@click.option("--shuffle", is_flag=True, help="Put the rows and the columns in a random order.")
@click.option("--time-limit", default=30.0, show_default=True)
@click.option("--jobs", default=2, show_default=True, help="Solves at once, of one thread each.")
@precompile_flag
def main(
    inputs: tuple[str, ...],
    without: tuple[str, ...],
    shuffle: bool,
    time_limit: float,
    jobs: int,
    precompile: bool,
) -> None:
    """At the default options, on INPUTS: Parquet instances, or folders of MPS files."""
    names, paths = [*dict.fromkeys(["nothing", *(without or WITHOUT)])], []
    for given in inputs:
        paths += [path_of(given)] if (path_of(given) / "matrix").is_dir() else files_of(given)
    spawn, prepare = multiprocessing.get_context("spawn"), load_kernels if precompile else None
    with ProcessPoolExecutor(jobs, spawn, prepare) as pool:
        by_file = list(pool.map(partial(_solve, names, shuffle, time_limit), paths))
    by_name = np.transpose(by_file, (1, 2, 0))
    for name, (decided, *figures) in zip(names, by_name, strict=True):
        seconds, iterations = (
            (own + shift) / (usual + shift)
            for own, usual, shift in zip(figures, by_name[0, 1:], _SHIFTS, strict=True)
        )
        both = decided * by_name[0, 0] > 0
        print(
            f"without {name}: {decided.sum():.0f} of {len(paths)} solved; "
            f"{geometric_mean(seconds):.2f} times the time, and at most {seconds.max():.1f}; "
            f"{geometric_mean(iterations[both]):.2f} times the iterations"
        )


if __name__ == "__main__":
    main()
