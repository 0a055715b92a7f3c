"""What the default test and the default stages cost, and whether their statuses hold."""

from collections import Counter
from pathlib import Path

import click
import numpy as np

import cluster_pdlp as cp
from benchmarks.compare import files_of, geometric_mean, name_of, read
from benchmarks.methods import limit_flag
from tests.disguises import any_disguised, disguised, error_of


@click.group()
def main() -> None:
    cp.solve(disguised(0)[0])  # loads the kernels


@main.command()
@click.option("--count", default=2000, show_default=True)
@click.option("--presolve", default="auto", show_default=True)
def disguises(count: int, presolve: str) -> None:
    """The statuses and the largest error of the objective on seeded, disguised LPs and QPs."""
    errors = np.empty(count)
    for seed in range(count):
        problem, answer, factor = any_disguised(seed)
        result = cp.solve(problem, presolve=presolve, iteration_limit=50_000)
        errors[seed] = error_of(result, answer, factor)
    print(f"{np.isinf(errors).sum()} wrong statuses, and {np.isnan(errors).sum()} undecided")
    print(f"the largest error is {np.nanmax(errors):.1e}, for seed {np.nanargmax(errors)}")


@main.command()
@limit_flag(20.0)
def small(time_limit: float) -> None:
    """Netlib's files with the defaults: their statuses, the slowest, and the worst row of all."""
    for folder in ("netlib", "infeasible"):
        results, worst = {}, 0.0
        for file in files_of(folder):
            p = read(file)
            results[name_of(file)] = result = cp.solve(p, time_limit=time_limit)
            if result.status == "optimal":
                activities = p.A @ result.x
                bounds = activities.clip(p.row_lower, p.row_upper)
                worst = max(worst, np.max(abs(activities - bounds) / (1 + abs(bounds))))
        statuses = Counter(result.status.value for result in results.values())
        slowest = max(results, key=lambda name: results[name].solve_seconds)
        print(f"{folder}: {dict(statuses)}; the worst row is off by {worst:.2e} of 1 + its bound")
        print(f"  the slowest is {slowest}, in {results[slowest].solve_seconds:.1f} s")


@main.command()
@click.argument("inputs", nargs=-1, type=Path)
@click.option("--threads", default=1, show_default=True)
@limit_flag(120.0)
def large(inputs: tuple[Path, ...], threads: int, time_limit: float) -> None:
    """The default test against l2, and the default stages against none, on INPUTS or medium/."""
    ratios = []
    for path in inputs or files_of("medium"):
        problem, common = read(path), {"threads": threads, "time_limit": time_limit}
        l2 = cp.solve(problem, norm="l2", presolve="off", **common)
        off = cp.solve(problem, presolve="off", **common)
        default = cp.solve(problem, **common)
        if l2.status == off.status == "optimal":
            ratios.append(off.iterations / l2.iterations)
        runs = (
            f"{r.status[:4]} {r.iterations:6} {r.solve_seconds:5.1f} s" for r in (l2, off, default)
        )
        stages = (f"{stage.name} {stage.seconds:.1f}" for stage in default.stages)
        print(f"{name_of(path)[:18]:18}", *runs, ", ".join(stages), sep=" | ", flush=True)
    print(f"{geometric_mean(ratios):.2f} times the iterations of l2, on {len(ratios)} files")


if __name__ == "__main__":
    main()
