"""Quadratic objectives: the Maros-Mészáros problems and two large models, beside peers."""

import csv
import json
import math
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import click

import cluster_pdlp as cp
from benchmarks import qp_models
from benchmarks.compare import Worker, data_folder, geometric_mean, precompile_flag
from benchmarks.durability import solve_through_a_kill, write_instance
from benchmarks.qp_solvers import QP_SOLVERS
from benchmarks.solvers import Run, Settings

OBJECTIVE_TOLERANCE = 1e-4
# The published 7.1447006e+03 has these digits, and exceeds the objective of a feasible point.
CORRECTIONS = {"liswet8.qps.gz": 7.1447006e02}
CHECKPOINT_SECONDS = {"portfolio": 0.5, "dispatch": 10}  # well before each is solved


def solver_flag(*defaults: str):
    choices = click.Choice(QP_SOLVERS)
    return click.option("--solver", "names", type=choices, multiple=True, default=defaults)


@click.group()
def main() -> None:
    pass


@main.command()
@solver_flag("cluster-pdlp", "cluster-pdlp-no-finish", "pdhcg", "osqp", "scs")
@click.option("--tol", default=1e-6, show_default=True)
@click.option("--time-limit", default=30.0, show_default=True)
@click.option("--jobs", default=2, show_default=True, help="Solves at once, of one thread each.")
@precompile_flag
def published(
    names: tuple[str, ...], tol: float, time_limit: float, jobs: int, precompile: bool
) -> None:
    """The set `qp` in CLUSTER_PDLP_DATA, against its published optima."""
    with (data_folder() / "INDEX.tsv").open() as index:
        lines = [line for line in csv.DictReader(index, delimiter="\t") if line["set"] == "qp"]
    optima = {line["file"]: float(line["objective"]) for line in lines}
    optima = {file: CORRECTIONS.get(file, optimum) for file, optimum in optima.items()}
    problems = {file: cp.read(data_folder() / "qp" / file) for file in optima}

    def solve_all(name: str) -> dict[str, Run]:
        with _worker(name, Settings(tol, time_limit, 1), precompile) as worker:
            return {file: _shown(file, name, worker.solve(p)) for file, p in problems.items()}

    with ThreadPoolExecutor(jobs) as pool:
        runs = dict(zip(names, pool.map(solve_all, names), strict=True))
    for name, by_file in runs.items():
        passed = {file: run for file, run in by_file.items() if run.status == "optimal"}
        errors = {
            file: abs(run.objective - optima[file]) / (1 + abs(optima[file]))
            for file, run in passed.items()
        }
        solved = [file for file, error in errors.items() if error <= OBJECTIVE_TOLERANCE]
        largest = max((errors[file] for file in solved), default=math.nan)
        finished = [file for file in solved if by_file[file].stages.get("interior point, cold")]
        seconds = [by_file[file].seconds if file in solved else time_limit for file in by_file]
        print(
            f"{name}: {len(solved)} of {len(by_file)} solved, {len(finished)} by a direct finish; "
            f"{geometric_mean(seconds, 1.0):.2f} s, shifted by 1; largest error of an objective "
            f"{largest:.1e}; passed with a wrong objective: {sorted(passed.keys() - solved)}"
        )


@main.command()
@click.argument("dispatch", type=click.Path(exists=True, path_type=Path))
@solver_flag("cluster-pdlp", "pdhcg", "osqp", "scs", "clarabel")
@click.option("--time-limit", default=200.0, show_default=True)
@click.option("--assets", default=100_000, show_default=True, help="Of the portfolio.")
@click.option("--kill/--no-kill", default=True, help="Also solve on Ray, through a killed shard.")
@precompile_flag
def large(
    dispatch: Path,
    names: tuple[str, ...],
    time_limit: float,
    assets: int,
    kill: bool,
    precompile: bool,
) -> None:
    """A portfolio, and the real model DISPATCH with its quadratic costs, one solve at a time.

    With --kill, each is also solved on two Ray shards, of which one is killed, and verified.
    """
    case = data_folder() / "sources/pglib/case4917_goc.m.gz"
    models = {
        "portfolio": qp_models.portfolio(assets),
        "dispatch": qp_models.dispatch(cp.read(dispatch), case),
    }
    for model, problem in models.items():
        if kill:
            _solve_on_ray(problem, CHECKPOINT_SECONDS[model])
        for name in names:
            with _worker(name, Settings(1e-6, time_limit, 2), precompile) as worker:
                _shown(model, name, worker.solve(problem))


def _solve_on_ray(problem: cp.Problem, checkpoint_every: float) -> None:
    with tempfile.TemporaryDirectory(prefix="cluster-pdlp-") as scratch:
        instance, job = Path(scratch, "qp"), Path(scratch, "job")
        write_instance(problem, instance)
        solve_through_a_kill(instance, job, checkpoint_every)
        print(json.dumps(cp.Job(job).wait().to_dict()), flush=True)


def _worker(name: str, settings: Settings, precompile: bool) -> closing[Worker]:
    ours = name.startswith("cluster-pdlp")
    return closing(Worker(QP_SOLVERS[name], settings, precompile and ours))


def _shown(file: str, name: str, run: Run) -> Run:
    figures = f"{run.iterations:>9} {run.seconds:8.3f} s  {run.objective}"
    print(f"{file:<18} {name:<23} {run.status:<11} {figures}", flush=True)
    return run


if __name__ == "__main__":
    main()
