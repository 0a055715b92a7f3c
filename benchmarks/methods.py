"""Each method against its paper's claim. Every solve has one thread."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import click

from benchmarks.compare import files_of, geometric_mean, name_of, read
from benchmarks.instances import SIZES, generated, size_flag
from benchmarks.solvers import SOLVERS, Run, Settings
from cluster_pdlp.direct.finish import Finisher
from cluster_pdlp.engines.machine import usable_memory
from cluster_pdlp.loaded.whole import WholeProblem
from cluster_pdlp.model.errors import DeclinedError
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options

PAPERS_SETTING = {"gap_tol": 1e-2, "norm": "linf"}
DEFAULTS = {name: getattr(Options, name) for name in ("norm", "presolve", "finish")}


def limit_flag(default: float) -> Callable:
    return click.option("--time-limit", default=default, show_default=True)


def each(work: Callable, files: list[Path], apart: bool = False) -> dict:
    """Do `work` on each file. OR-Tools works `apart`, as it cannot share a process with HiGHS."""
    jobs, names = click.get_current_context().find_root().params["jobs"], map(name_of, files)
    if jobs == 1 and not apart:
        return dict(zip(names, map(work, files), strict=True))
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        return dict(zip(names, pool.map(work, files), strict=True))


def _solve(solver: str, settings: Settings, file: Path) -> Run:
    return SOLVERS[solver](read(file), settings)


def solved(
    files: list[Path], tol: float, limit: float, solver: str = "cluster-pdlp", **options
) -> dict[str, Run]:
    runs = each(
        partial(_solve, solver, Settings(tol, limit, 1, options)), files, solver == "ortools"
    )
    statuses = [run.status for run in runs.values()]
    print(f"{solver} {options}: { {status: statuses.count(status) for status in set(statuses)} }")
    return runs


def print_ratio(runs: dict[str, Run], base: dict[str, Run]) -> None:
    common = [name for name in runs if runs[name].status == base[name].status == "optimal"]
    ratios = [(runs[name].iterations + 10) / (base[name].iterations + 10) for name in common]
    fewer = sum(ratio < 1 for ratio in ratios)
    print(
        f"  {geometric_mean(ratios):.2f} times the iterations on the {len(common)} that both "
        f"solve; fewer on {fewer}",
        flush=True,
    )


@click.group()
@click.option("--jobs", default=1, show_default=True, help="Solves at once.")
def main(jobs: int) -> None:
    pass


@main.command()
@limit_flag(3.0)
def adaptive(time_limit: float) -> None:
    """pdlp against OR-Tools, and cupdlp and online preconditioning against pdlp."""
    run = partial(solved, files_of("netlib"), 1e-4, time_limit)
    plain = run(method="pdlp")
    print_ratio(plain, run("ortools"))
    print_ratio(run(method="cupdlp"), plain)
    print_ratio(run(online_preconditioning=True), plain)


@main.command()
@limit_flag(10.0)
@size_flag("small")
def polishing(time_limit: float, size: str) -> None:
    """At the PDLP paper's setting. A step, polishing's included, is two passes over the matrix."""

    def compare(files: list[Path], limit: float) -> None:
        on, off = (
            solved(files, 1e-8, limit, polish=polish, **PAPERS_SETTING) for polish in (True, False)
        )
        for name in on:
            print(
                f"  {name}: "
                + " against ".join(f"{r[name].iterations} ({r[name].status})" for r in (on, off))
            )
        print_ratio(on, off)

    compare([file for file in files_of("netlib") if file.name.startswith("qap15")], 6 * time_limit)
    for name, parameters in SIZES[size].items():
        with generated(name, parameters) as folder:
            compare([folder], time_limit)
    compare(files_of("medium"), time_limit)


def _cold_iterations(limit: float, file: Path) -> int | None:
    deadline = time.perf_counter() + limit
    try:
        whole = WholeProblem(MemoryInstance(read(file)), Options())
        error_of = partial(whole.error, Options(tol=1e-8, norm="l2"))
        finisher = Finisher(whole.problem, error_of, usable_memory(), limit)
    except DeclinedError:
        return None
    ending = finisher.run(None, lambda: time.perf_counter() > deadline)
    return ending.iterations if ending.converged else None


@main.command()
@limit_flag(30.0)
def interior(time_limit: float) -> None:
    """The interior-point finish at 1e-8, and its warm start against a cold one."""
    files = files_of("netlib")
    runs = solved(files, 1e-8, time_limit, finish="ipm", presolve="auto")
    print("  unsolved:", *(name for name, run in runs.items() if run.status != "optimal"))
    tried = {name: run for name, run in runs.items() if run.stages.get("interior point")}
    warm = {
        name: run.stages["interior point"]
        for name, run in tried.items()
        if run.status == "optimal" and "interior point, cold" not in run.stages
    }
    chosen = [file for file in files if name_of(file) in warm]
    cold = each(partial(_cold_iterations, time_limit), chosen)
    ratios = [warm[name] / count for name, count in cold.items() if count]
    print(
        f"  the warm start converges on {len(warm)} of {len(tried)}, with "
        f"{geometric_mean(ratios):.2f} of a cold start's iterations ({len(ratios)} files)"
    )


@main.command()
@limit_flag(20.0)
def infeasible(time_limit: float) -> None:
    """With the defaults, with presolve off, and OR-Tools."""
    run = partial(solved, files_of("infeasible"), 1e-6, time_limit)
    for runs in (run(**DEFAULTS), run(**DEFAULTS | {"presolve": "off"}), run("ortools")):
        print(
            "  missed:", *(name for name, one in runs.items() if one.status != "primal_infeasible")
        )


if __name__ == "__main__":
    main()
