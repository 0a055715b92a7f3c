"""Run us and some peers on a set of LPs, one solve at a time."""

import csv
import multiprocessing
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
from rich.console import Console
from rich.table import Table

import cluster_pdlp as cp
from benchmarks.instances import SIZES, generated, size_flag
from benchmarks.solvers import SOLVERS, USUAL, Run, Settings, load_kernels, solver_named
from cluster_pdlp.model.options import Options

SHIFT_SECONDS = 1.0
KNOWN = {"Optimal": "optimal", "Infeasible": "primal_infeasible", "Unbounded": "dual_infeasible"}

precompile_flag = click.option(
    "--precompile/--no-precompile",
    default=True,
    help="Load all our kernels first, so that no solve is timed with that.",
)


class Worker:
    """A process for one solver: the OR-Tools wheel bundles a HiGHS that clashes with highspy."""

    def __init__(self, solve: Callable[..., Run], settings: Settings, precompile: bool) -> None:
        self._solve, self._settings, self._precompile = solve, settings, precompile
        self._start()

    def _start(self) -> None:
        self._pool = multiprocessing.get_context("spawn").Pool(1)
        if self._precompile:
            self._pool.apply(load_kernels)
        warm_up = cp.Problem([1.0, 2.0], [[1.0, 1.0]], 1.0, np.inf)  # for the imports
        self._pool.apply(self._solve, (warm_up, replace(self._settings, time_limit=60)))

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


def data_folder() -> Path:
    return Path(os.environ.get("CLUSTER_PDLP_DATA", Path(__file__).parents[2] / "shared/data"))


def path_of(folder: str) -> Path:
    return (Path(folder) if Path(folder).is_dir() else data_folder() / folder).resolve()


def files_of(folder: str) -> list[Path]:
    path = path_of(folder)
    if not (files := sorted(path.glob("*.mps*"))):
        raise click.UsageError(f"no MPS files in {path}")
    return files


def name_of(path: Path) -> str:
    return path.name.partition(".mps")[0]


def read(path: Path) -> cp.Problem:
    """Read a model, or its relaxation if it has integer columns, as many public ones do."""
    with warnings.catch_warnings(action="ignore", category=cp.InputWarning):
        return cp.read(path, integers="relax")


def problems_of(folder: str, size: str = "1e7") -> Iterator[tuple[str, cp.Problem]]:
    if folder == "families":
        for name, parameters in SIZES[size].items():
            with generated(name, parameters) as instance:
                yield name, cp.read(instance)
    elif instances := sorted(Path(folder).glob("*/matrix")):
        yield from ((path.parent.name, read(path.parent)) for path in instances)
    else:
        yield from ((file.name, read(file)) for file in files_of(folder))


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


def times(runs: dict[str, Run], known: dict[str, str], limit: float) -> np.ndarray:
    """Infinite where it is unsolved. A file without a known status is taken to have an optimum."""
    return np.array(
        [
            run.seconds
            if run.status == known.get(file, "optimal") and run.seconds <= limit
            else np.inf
            for file, run in runs.items()
        ]
    )


def summarize(runs: dict[str, dict[str, Run]], known: dict[str, str], limit: float) -> Table:
    seconds = {name: times(by_file, known, limit) for name, by_file in runs.items()}
    first = next(iter(seconds.values()))
    common = np.isfinite(list(seconds.values())).all(axis=0)
    table = Table(
        "solver",
        f"solved of {len(first)}",
        "false status",
        f"seconds (shift {SHIFT_SECONDS:g})",
        "times the first: mean, least",
        "faster, slower than the first",
        f"iterations ({common.sum()} solved by all)",
        "µs per iteration",
        caption="Geometric means. An unsolved file counts as the time limit.",
    )
    for name, by_file in runs.items():
        claims = {"unverified", *KNOWN.values()}
        false = [
            file
            for file, run in by_file.items()
            if run.status in claims - {known.get(file, "optimal")}
        ]
        iterations = np.array([run.iterations for run in by_file.values()])
        paces = [1e6 * run.seconds / run.iterations for run in by_file.values() if run.iterations]
        ratios = seconds[name].clip(None, limit) / first.clip(None, limit)
        table.add_row(
            name,
            str(np.isfinite(seconds[name]).sum()),
            ", ".join(false) or "none",
            f"{geometric_mean(seconds[name].clip(None, limit), SHIFT_SECONDS):.3f}",
            f"{geometric_mean(ratios):.2f}, {ratios.min():.2f}",
            f"{np.sum(seconds[name] < first)}, {np.sum(seconds[name] > first)}",
            f"{geometric_mean(iterations[common], 1.0):.0f}",
            f"{geometric_mean(paces):.0f}",
        )
    return table


def draw(seconds: dict[str, np.ndarray], limit: float, title: str, path: Path) -> None:
    """How many are solved within each time."""
    from matplotlib.figure import Figure

    figure = Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    for name, by_file in seconds.items():
        solved = np.sort(by_file[np.isfinite(by_file)])
        axes.step(
            [0, *solved, limit], [*range(len(solved) + 1), len(solved)], where="post", label=name
        )
    axes.set(title=title, xscale="log", xlim=(limit / 300, limit), xlabel="seconds")
    axes.set(ylim=(0, len(by_file)), ylabel=f"solved, of {len(by_file)}")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.legend()
    figure.savefig(path, dpi=110, metadata={"Software": None} if path.suffix == ".png" else None)


@click.command()
@click.argument("folder")
@click.option(
    "--defaults", is_flag=True, help="Our default test and stages, and the peers with presolve."
)
@click.option("--tol", type=float, help="[default: 1e-4, and with --defaults our own]")
@click.option("--time-limit", default=30.0, show_default=True)
@click.option("--threads", default=2, show_default=True)
@click.option(
    "--solver",
    "names",
    multiple=True,
    default=USUAL,
    help=f"One of {', '.join(SOLVERS)}, or the hash of a commit of this project.",
)
@click.option("--device", type=click.Choice(["cpu", "cuda"]), default="cpu", help="Ours alone.")
@click.option("--plot", type=click.Path(path_type=Path), help="Draw solved against time here.")
@size_flag("1e7")
@precompile_flag
def main(
    folder: str,
    defaults: bool,
    tol: float | None,
    time_limit: float,
    threads: int,
    names: tuple[str, ...],
    device: str,
    plot: Path | None,
    size: str,
    precompile: bool,
) -> None:
    """FOLDER has MPS files, or Parquet instances such as the real set.

    It may also be a set in CLUSTER_PDLP_DATA, or `families` for generated LPs of the given --size.
    """
    known = known_statuses(path_of(folder))
    warnings.simplefilter("ignore", cp.InputWarning)
    tol = tol or (Options.tol if defaults else 1e-4)
    settings = Settings(tol, time_limit, threads, {"device": device}, defaults)
    try:
        solvers = {name: solver_named(name) for name in names}
    except KeyError as error:
        raise click.UsageError(f"{error} is neither a solver nor a commit's hash") from None
    runs: dict[str, dict[str, Run]] = {name: {} for name in names}
    with ExitStack() as stack:
        workers = {}
        for name, solve in solvers.items():
            worker = Worker(solve, settings, precompile and name == "cluster-pdlp")
            workers[name] = stack.enter_context(closing(worker))
        for file, problem in problems_of(folder, size):
            for name, worker in workers.items():
                run = runs[name][file] = worker.solve(problem)
                figures = f"{run.iterations:>9} {run.seconds:8.3f} s  {run.objective}"
                print(f"{file:<36} {name:<21} {run.status:<18} {figures}", flush=True)
    Console(width=170).print(summarize(runs, known, time_limit))
    if plot:
        seconds = {name: times(by_file, known, time_limit) for name, by_file in runs.items()}
        draw(seconds, time_limit, f"{folder}, tolerance {tol:g}, {threads} threads", plot)


if __name__ == "__main__":
    main()
