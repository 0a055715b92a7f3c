"""Filling the kernels' cache, by solving small problems in each way that needs other kernels."""

import math
import os
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
import scipy.sparse

from cluster_pdlp.direct.newton import FACTORIZING_PACKAGES
from cluster_pdlp.engines.local import start_local
from cluster_pdlp.formats.debris import scratch_folder
from cluster_pdlp.formats.lp.lexer import lex
from cluster_pdlp.formats.parquet.writer import InstanceWriter
from cluster_pdlp.jobs.solve import solve
from cluster_pdlp.kernels.products.sparse import fold_lines
from cluster_pdlp.loaded.problem import Loaded
from cluster_pdlp.loading.footprint import GIB, Footprint, quadratic_bytes
from cluster_pdlp.model.errors import Error
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import SPECS, Options
from cluster_pdlp.model.packages import missing
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.shard.halpern.move import StepSizes
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.tools.bare_steps import bare_run
from cluster_pdlp.tools.convert import convert

_LP_FILE = "Maximize\n gain: x + 2 y\nSubject To\n limit: x + y <= 4\nBounds\n y <= 3\nEnd\n"
_HUGE_COST = 1e18  # beyond what steps in single precision are trusted with
_METHODS = SPECS["method"].choices

# Each run gets past its first restarts, and then stops, whether or not it has converged.
_solve = partial(solve, tol=1e-12, iteration_limit=400, presolve="off", threads=1)


def precompile(report: Callable[[str], None]) -> str:
    """Compile the CPU kernels, name each part to `report`, and return the folder of the cache."""
    cache = _cache_folder()
    with scratch_folder() as folder:
        report("the readers and the default method")
        _read_files(Path(folder))
        report("both precisions and layouts, shards and checkpoints")
        _step_in_every_layout(Path(folder))
    report("the metric, and restarts in place")
    lp = _problem()
    _restart_in_place(lp)
    _solve(lp, shards=2, tuning=Tuning(metric_at=0))
    report("quadratic objectives")
    _solve_quadratic_programs()
    _restart_in_place(qp := Problem(lp.c, lp.A, lp.row_lower, lp.row_upper, Q=1))
    _solve(qp, tuning=Tuning(metric_at=0))
    report("the fine cut")
    _cut_finely()
    report("the other methods, and the search for certificates")
    _run_every_method()
    report("threads and the interior-point finish")
    _solve(_scattered_problem(), threads=8, iteration_limit=1)
    _solve(Problem(np.ones(50_000), np.ones((8, 50_000)), 1, None), threads=2, iteration_limit=1)
    if not missing(*FACTORIZING_PACKAGES):
        _solve(_problem(), finish="ipm", iteration_limit=100_000, tol=1e-9)
    return cache


def _cache_folder() -> str:
    """The folder that Numba has chosen for the cache, which must be writable for it to be kept."""
    if numba.config.DISABLE_JIT:
        raise Error("NUMBA_DISABLE_JIT is set, so nothing can be compiled; unset it")
    paths = [cast(Any, kernel).stats.cache_path for kernel in (fold_lines, lex)]
    if None in paths:
        raise Error("no folder for the kernels is writable; set NUMBA_CACHE_DIR to one that is")
    return os.path.commonpath(paths)


def _read_files(folder: Path) -> None:
    (folder / "model.lp").write_text(_LP_FILE)
    _solve(folder / "model.lp", warm_start=_solve(folder / "model.lp"))
    for name in ("model.mps", "parquet"):
        convert(folder / "model.lp", folder / name)
        for shards in (1, 2):
            _solve(folder / name, shards=shards)
    with InstanceWriter(folder / "repeats") as writer:
        writer.add_columns(cost=[1], lower=0, upper=1)
        writer.add_rows(lower=[1], upper=[2])
        writer.add_entries(rows=[0, 0], cols=[0, 0], values=[1, 1])
    _solve(folder / "repeats")


def _step_in_every_layout(folder: Path) -> None:
    for number, (cost, shards) in enumerate(product((1.0, _HUGE_COST), (1, 2))):
        problem, job = _problem(cost), folder / f"job-{number}"
        _solve(problem, shards=shards, out=job, iteration_limit=50)
        _solve(problem, shards=shards, out=job)
        _solve(problem, memory_limit=_no_room_to_pack(problem))


def _restart_in_place(problem: Problem) -> None:
    """No small problem does this by itself."""
    options, sizes = Options(), StepSizes(0.1, 0.1)
    with start_local(options) as engine, bare_run(engine, problem, options) as shards:
        for double_precision in (True, False):
            shards.steps.call(HalpernSteps.set_precision, double_precision)
            shards.steps.call(HalpernSteps.advance_and_record, 3, sizes)
            shards.steps.call(HalpernSteps.restart_in_place)


def _solve_quadratic_programs() -> None:
    """Solve with and without coupled columns, in both precisions and layouts."""
    diagonal = scipy.sparse.eye_array(60)
    for cost, Q in product((1.0, _HUGE_COST), (diagonal, 1 + diagonal.toarray())):
        problem = Problem(**vars(_problem(cost)) | {"Q": cost * Q})
        _solve(problem, shards=2)
        _solve(problem, memory_limit=_no_room_to_pack(problem))


def _no_room_to_pack(problem: Problem) -> float:
    """A memory limit, in GiB, under which one shard takes the lean layout."""
    header = MemoryInstance(problem).header
    return (Footprint.even(header, 1).lean_bytes(1) + quadratic_bytes(header, 1) + 100) / GIB


def _cut_finely() -> None:
    lines = 10_000  # enough to be coarsened
    matrix = scipy.sparse.random_array((lines, lines), density=3 / lines, rng=0)
    instance, options = MemoryInstance(Problem(np.ones(lines), matrix, 0, 1)), Options(shards=2)
    with start_local(options) as engine:
        Loaded(engine, instance, options, iterations=math.inf)


def _run_every_method() -> None:
    infeasible = Problem([2, -1], [[1, -1], [1, -1]], [-np.inf, 2], [1, np.inf])
    unbounded = Problem([-1, -1], [[1, -1]], None, 1)
    for method, problem in product(_METHODS, (_problem(), infeasible, unbounded)):
        _solve(problem, method=method)
    for method in _METHODS:
        _solve(_problem(), method=method, gap_tol=0.1, polish=True)
    _solve(_problem(), online_preconditioning=True)


def _problem(cost: float = 1.0) -> Problem:
    """A small solvable LP with costs of about this size, slack rows and columns at a bound."""
    random = np.random.default_rng(0)
    matrix = random.normal(size=(40, 60)) * (random.random((40, 60)) < 0.2)
    activities = matrix @ random.random(60)
    lower, upper = activities - random.random(40), activities + random.random(40)
    return Problem(cost * random.normal(size=60), matrix, lower, upper, 0, 1 + random.random(60))


def _scattered_problem() -> Problem:
    """An LP in no order, so sparse that many threads multiply by a transposed copy of it."""
    lines = 300_000
    order = np.random.default_rng(0).permutation(lines)
    return Problem(np.ones(lines), scipy.sparse.eye_array(lines, format="csr")[order], 1, None)
