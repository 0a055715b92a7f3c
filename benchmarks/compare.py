"""Run us, OR-Tools PDLP and HiGHS's hipdlp on a folder of LPs, one solve at a time."""

import csv
import multiprocessing
import os
import warnings
from pathlib import Path

import click
import numpy as np
from rich.console import Console
from rich.table import Table

import cluster_pdlp as cp
from benchmarks.solvers import SOLVERS, Run, Settings

DATA = Path(os.environ.get("CLUSTER_PDLP_DATA", Path(__file__).parents[2] / "shared/data"))
SHIFT_SECONDS = 1.0
KNOWN = {"Optimal": "optimal", "Infeasible": "primal_infeasible", "Unbounded": "dual_infeasible"}


class Worker:
    """A process for one solver: the OR-Tools wheel bundles a HiGHS that clashes with highspy."""

    def __init__(self, name: str, settings: Settings) -> None:
        self._solve, self._settings = SOLVERS[name], settings
        self._start()

    def _start(self) -> None:
        self._pool = multiprocessing.get_context("spawn").Pool(1)
        warm_up = cp.Problem([1.0, 2.0], [[1.0, 1.0]], 1.0, np.inf)  # imports and compiles
        self._pool.apply(self._solve, (warm_up, self._settings))

    def solve(self, problem: cp.Problem) -> Run:
        pending = self._pool.apply_async(self._solve, (problem, self._settings))
        try:
            return pending.get(2 * self._settings.time_limit + 30)
        except multiprocessing.TimeoutError:  # it crashed, or ignores its limit
            self.close()
            self._start()
            return Run("failed", 0, self._settings.time_limit)

    def close(self) -> None:
        self._pool.terminate()


def files_of(folder: str) -> list[Path]:
    path = (Path(folder) if Path(folder).is_dir() else DATA / folder).resolve()
    if not (files := sorted(path.glob("*.mps*"))):
        raise click.UsageError(f"no MPS files in {path}")
    return files


def known_statuses(folder: Path) -> dict[str, str]:
    """From the INDEX.tsv beside the folder, if there is one."""
    index = folder.parent / "INDEX.tsv"
    if not index.exists():
        return {}
    with index.open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["set"] == folder.name]
    return {row["file"]: KNOWN[row["status"]] for row in rows if row["status"] in KNOWN}


def geometric_mean(values, shift: float = 0.0) -> float:
    return float(np.exp(np.mean(np.log(np.add(values, shift)))) - shift) if len(values) else np.nan


def summarize(runs: dict[str, dict[str, Run]], known: dict[str, str], limit: float) -> Table:
    """A file without a known status is taken to have an optimum."""

    def solved(file: str, run: Run) -> bool:
        return run.status == known.get(file, "optimal")

    files = list(next(iter(runs.values())))
    common = [file for file in files if all(solved(file, own[file]) for own in runs.values())]
    stepped = [file for file in files if all(own[file].iterations > 0 for own in runs.values())]
    table = Table(
        "solver",
        f"solved of {len(files)}",
        "false status",
        f"seconds (shift {SHIFT_SECONDS:g})",
        f"iterations ({len(common)} solved by all)",
        "µs per iteration",
        caption="Geometric means. An unsolved file counts as the time limit.",
    )
    for name, own in runs.items():
        claims = {"unverified", *KNOWN.values()}
        false = [
            file for file, run in own.items() if run.status in claims and not solved(file, run)
        ]
        seconds = [run.seconds if solved(file, run) else limit for file, run in own.items()]
        costs = [1e6 * own[file].seconds / own[file].iterations for file in stepped]
        table.add_row(
            name,
            str(sum(solved(file, run) for file, run in own.items())),
            ", ".join(false) or "none",
            f"{geometric_mean(seconds, SHIFT_SECONDS):.3f}",
            f"{geometric_mean([own[file].iterations for file in common], 1.0):.0f}",
            f"{geometric_mean(costs):.1f}",
        )
    return table


@click.command()
@click.argument("folder")
@click.option("--tol", default=1e-4, show_default=True)
@click.option("--time-limit", default=5.0, show_default=True)
@click.option("--threads", default=2, show_default=True)
@click.option("--solver", "names", type=click.Choice(SOLVERS), multiple=True, default=list(SOLVERS))
def main(folder: str, tol: float, time_limit: float, threads: int, names: tuple[str, ...]) -> None:
    """FOLDER is a path, or the name of a set in CLUSTER_PDLP_DATA."""
    files = files_of(folder)
    warnings.simplefilter("ignore", cp.InputWarning)
    workers = {name: Worker(name, Settings(tol, time_limit, threads)) for name in names}
    runs: dict[str, dict[str, Run]] = {name: {} for name in names}
    try:
        for file in files:
            problem = cp.read(file)
            for name, worker in workers.items():
                run = runs[name][file.name] = worker.solve(problem)
                figures = f"{run.iterations:>9} {run.seconds:8.3f} s  {run.objective}"
                print(f"{file.name:<36} {name:<13} {run.status:<18} {figures}", flush=True)
    finally:
        for worker in workers.values():
            worker.close()
    Console(width=140).print(summarize(runs, known_statuses(files[0].parent), time_limit))


if __name__ == "__main__":
    main()
