"""One solve, from the input to the result."""

import signal
from contextlib import closing
from typing import Any

from cluster_pdlp.formats.inputs import open_instance
from cluster_pdlp.jobs.monitor import Callback, JobMonitor
from cluster_pdlp.jobs.timing import LoadTimer
from cluster_pdlp.jobs.transient import TransientSolver
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.options import Location, Options
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.result import Result


def solve(
    problem: Problem | Location,
    *,
    progress: Callback | None = None,
    config: Location | None = None,
    **options: Any,
) -> Result:
    """Solve a `Problem`, an MPS or LP file or a Parquet instance, the last two by path or URI.

    The options are those of docs/reference/options.md, such as `tol=1e-8`, `time_limit=60` or
    `engine="ray", shards=4`. They override the TOML file `config`. Nothing is printed; `progress`
    is called with a `Progress` for each full check. Ctrl-C returns the best point so far. With
    `out`, calling again resumes the job in that folder, or returns its result.
    """
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {progress!r}; expected a function that takes a Progress")
    monitor = JobMonitor(progress)
    try:
        return run(problem, Options.of(options, config), monitor, keep_vectors=True)
    finally:
        if monitor.terminated:  # it was only held back, until the job was stored
            signal.raise_signal(signal.SIGTERM)


def run(
    problem: Problem | Location, options: Options, monitor: JobMonitor, keep_vectors: bool
) -> Result:
    """Open the problem, and solve it with a folder if the options name one."""
    timer = LoadTimer()
    with monitor.catching_signals():
        instance = open_instance(problem, options.reading)
        if not options.out:
            with closing(TransientSolver(instance, options, monitor)) as solver:
                return solver.solve(keep_vectors, timer)
        from cluster_pdlp.jobs.durable import DurableSolve  # PyArrow is slow to import

        return DurableSolve(instance, options, monitor, timer).run(keep_vectors=keep_vectors)
