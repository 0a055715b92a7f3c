"""The solvers under comparison, each behind the same call."""

import io
import json
import os
import pickle
import re
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse

import cluster_pdlp as cp

_PROBLEM_FIELDS = "c A row_lower row_upper col_lower col_upper offset maximize".split()  # noqa: SIM905
_METHOD_ALONE = {"norm": "l2", "presolve": "off", "finish": "none"}


@dataclass(frozen=True)
class Settings:
    """What every solver is given.

    Without `defaults`, each runs its method alone, and ours stops at the papers' test. With it,
    ours has its default test and stages, and the peers have their presolve.
    """

    tol: float
    time_limit: float
    threads: int
    options: dict = field(default_factory=dict)  # ours alone
    defaults: bool = False


@dataclass(frozen=True)
class Run:
    status: str  # one of ours, or "unverified" or "failed"
    iterations: int
    seconds: float  # from the problem in memory to the answer
    objective: float | None = None
    stages: dict[str, int] = field(default_factory=dict)  # with their iterations


def load_kernels() -> None:
    """Compile or read all kernels, so that no solve of this process is timed with that."""
    from cluster_pdlp.tools.precompile import precompile

    precompile(lambda _: None)


def ours(problem: cp.Problem, settings: Settings) -> Run:
    from cluster_pdlp.model.in_memory import MemoryInstance
    from cluster_pdlp.model.options import Options
    from cluster_pdlp.model.result import Vectors
    from cluster_pdlp.tools.verify import judge

    options = _options(settings)
    started = time.perf_counter()
    result = cp.solve(problem, **options)
    seconds = time.perf_counter() - started
    vectors = Vectors(
        x=result.x, y=result.y, reduced_costs=result.reduced_costs, certificate=result.certificate
    )
    verdict = judge(MemoryInstance(problem), result, vectors, Options.of(options))
    status = result.status.value if verdict.passed else "unverified"
    stages = {stage.name: stage.iterations for stage in result.stages}
    return Run(status, result.iterations, seconds, result.objective, stages)


def ortools_program(problem: cp.Problem):
    from ortools.pdlp.python import pdlp

    sense = -1.0 if problem.maximize else 1.0
    lp = pdlp.QuadraticProgram()
    lp.objective_vector, lp.objective_offset = sense * problem.c, sense * problem.offset
    lp.constraint_matrix = scipy.sparse.csc_matrix(problem.A)
    lp.constraint_lower_bounds, lp.constraint_upper_bounds = problem.row_lower, problem.row_upper
    lp.variable_lower_bounds, lp.variable_upper_bounds = problem.col_lower, problem.col_upper
    return lp


def ortools(problem: cp.Problem, settings: Settings) -> Run:
    from ortools.pdlp import solve_log_pb2, solvers_pb2
    from ortools.pdlp.python import pdlp

    lp = ortools_program(problem)
    parameters = solvers_pb2.PrimalDualHybridGradientParams(num_threads=settings.threads)
    parameters.presolve_options.use_glop = settings.defaults
    parameters.termination_criteria.time_sec_limit = settings.time_limit
    criteria = parameters.termination_criteria.simple_optimality_criteria
    criteria.eps_optimal_absolute = criteria.eps_optimal_relative = settings.tol

    started = time.perf_counter()
    answer = pdlp.primal_dual_hybrid_gradient(lp, parameters)
    seconds = time.perf_counter() - started
    log = answer.solve_log
    reason = solve_log_pb2.TerminationReason.Name(log.termination_reason)
    status = reason.removeprefix("TERMINATION_REASON_").lower()
    return Run(status, log.iteration_count, seconds, _objective(problem, answer.primal_solution))


def highs(method: str, problem: cp.Problem, settings: Settings) -> Run:
    import highspy

    lp, A = highspy.HighsLp(), problem.A.tocsc()
    lp.num_row_, lp.num_col_ = A.shape
    lp.col_cost_, lp.offset_ = problem.c, problem.offset
    lp.col_lower_, lp.col_upper_ = problem.col_lower, problem.col_upper
    lp.row_lower_, lp.row_upper_ = problem.row_lower, problem.row_upper
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    if problem.maximize:
        lp.sense_ = highspy.ObjSense.kMaximize
    solver = highspy.Highs()
    for name, value in {
        "output_flag": False,
        "solver": method,
        "run_crossover": "choose" if settings.defaults else "off",  # only for an imprecise point
        "presolve": "on" if settings.defaults else "off",
        "kkt_tolerance": settings.tol,
        "time_limit": settings.time_limit,
        "threads": settings.threads,
    }.items():
        if solver.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS refused {name} = {value}")
    solver.passModel(lp)

    started = time.perf_counter()
    solver.run()
    seconds = time.perf_counter() - started
    reported = solver.modelStatusToString(solver.getModelStatus())
    status = {
        "Optimal": "optimal",
        "Infeasible": "primal_infeasible",
        "Unbounded": "dual_infeasible",
        "Time limit reached": "time_limit",
    }.get(reported, reported.lower())
    objective = _objective(problem, solver.getSolution().col_value)
    info = solver.getInfo()
    return Run(status, max(info.pdlp_iteration_count, info.ipm_iteration_count), seconds, objective)


def pdhcg(problem: cp.Problem, settings: Settings) -> Run:
    from pdhcg import PDHCG, Model

    model = Model(
        objective_vector=problem.c,
        constraint_matrix=scipy.sparse.csr_matrix(problem.A),
        constraint_lower_bound=problem.row_lower,
        constraint_upper_bound=problem.row_upper,
        variable_lower_bound=problem.col_lower,
        variable_upper_bound=problem.col_upper,
    )
    model.ModelSense = PDHCG.MAXIMIZE if problem.maximize else PDHCG.MINIMIZE
    tolerances = {"OptimalityTol": settings.tol, "FeasibilityTol": settings.tol}
    limits = {"TimeLimit": settings.time_limit, "Threads": settings.threads}
    model.setParams(**tolerances, **limits, optimality_norm="l2", LogLevel=0)

    started = time.perf_counter()
    model.optimize(device="cpu")
    seconds = time.perf_counter() - started
    return Run(str(model.Status).lower(), model.IterCount, seconds, _objective(problem, model.X))


def released(commit: str, problem: cp.Problem, settings: Settings) -> Run:
    """This project as it was at `commit`, in a process of its own."""
    folder = Path(tempfile.gettempdir(), f"cluster-pdlp-{os.getuid()}-{commit}")
    if not folder.exists():  # it is kept, with its compiled kernels
        archive = ["git", "-C", Path(__file__).parents[1], "archive", commit, "cluster_pdlp"]
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(archive))) as files:
            files.extractall(folder, filter="data")
    arrays = {name: getattr(problem, name) for name in _PROBLEM_FIELDS}
    answer = subprocess.check_output(
        [sys.executable, "-P", Path(__file__).with_name("solve_once.py")],
        input=pickle.dumps((arrays, _options(settings))),
        env=os.environ | {"PYTHONPATH": str(folder)},
    )
    return Run(*json.loads(answer))


def _options(settings: Settings) -> dict:
    common = {name: getattr(settings, name) for name in ("tol", "time_limit", "threads")}
    return common | ({} if settings.defaults else _METHOD_ALONE) | settings.options


def _objective(problem: cp.Problem, x) -> float | None:
    return float(np.sum(problem.c * x) + problem.offset) if len(x) == len(problem.c) else None


SOLVERS = {
    "cluster-pdlp": ours,
    "ortools": ortools,
    "hipdlp": partial(highs, "hipdlp"),
    "highs-ipm": partial(highs, "ipm"),
    "hipo": partial(highs, "hipo"),
    "pdhcg": pdhcg,
}
USUAL = ["cluster-pdlp", "ortools", "hipdlp", "highs-ipm"]


def solver_named(name: str) -> Callable[[cp.Problem, Settings], Run]:
    """One of `SOLVERS`, or this project as it was at the commit whose hash is `name`."""
    return partial(released, name) if re.fullmatch("[0-9a-f]{7,40}", name) else SOLVERS[name]
