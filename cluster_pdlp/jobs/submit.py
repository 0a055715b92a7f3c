"""Handing a job to a cluster, or to a detached process."""

import json
import os
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

from cluster_pdlp.engines import require_installed
from cluster_pdlp.engines.launchers import launch
from cluster_pdlp.formats.inputs import open_instance
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.jobs.inputs.identity import QUICK_NONZEROS, quick_fingerprint
from cluster_pdlp.jobs.job import Job
from cluster_pdlp.jobs.results.folder import JobFolder
from cluster_pdlp.jobs.results.location import require_outside_tables
from cluster_pdlp.jobs.runs.lease import new_token, require_free
from cluster_pdlp.jobs.runs.records import read_runs
from cluster_pdlp.model.errors import EngineError, InputError
from cluster_pdlp.model.options import Location, Options
from cluster_pdlp.model.reading import Reading
from cluster_pdlp.model.storage_errors import OUT_OF_REACH
from cluster_pdlp.stages.packages import require_packages

_POLL_SECONDS = 0.25
QUICK_BYTES = 2**26  # a file up to this size is read in seconds, even if it is compressed


def submit(
    problem: Location,
    job_dir: Location | None = None,
    *,
    config: Location | None = None,
    **options: Any,
) -> Job:
    """Start `solve(problem, out=job_dir, **options)` so that it outlives this process.

    It runs on the cluster at `address`, or without one on this machine. This returns once the job
    has taken its folder. Submitting again resumes it.
    """
    chosen = Options.of({**options, "out": job_dir or options.get("out")}, config)
    require_installed(chosen)
    if not chosen.address:  # or else the stages run on the cluster, with its packages
        require_packages(chosen)
    if not chosen.out:
        raise InputError("a submitted job needs a folder: give --out, or job_dir in Python")
    source, path = _stored(problem, "problem"), StoragePath.of(chosen.out)
    if not source.exists():
        raise InputError(f"{source}: No such file or directory")
    require_outside_tables(path)
    _check_input(source, chosen.reading, JobFolder(chosen.out))
    require_free(path)

    inside = replace(
        chosen,
        out=path.location,
        warm_start=None
        if chosen.warm_start is None
        else _stored(chosen.warm_start, "warm_start").location,
        address=chosen.address and "auto",  # ours may be of a tunnel that only we can reach
    )
    token = new_token()
    request = json.dumps({"source": source.location, "token": token, "options": inside.public})
    with launch(chosen, "cluster_pdlp.jobs.submitted", request) as ended:
        deadline = time.monotonic() + chosen.startup_timeout
        while True:
            final_output = ended()
            with suppress(*OUT_OF_REACH):  # the job may be starting all the same
                if any(run.token == token and run.state != "claiming" for run in read_runs(path)):
                    return Job(path.location)
            if final_output is not None or time.monotonic() > deadline:
                require_free(path)
                raise _not_started(path, final_output, chosen.startup_timeout)
            time.sleep(_POLL_SECONDS)


def _check_input(source: StoragePath, reading: Reading, folder: JobFolder) -> None:
    """Refuse a bad input or another problem's folder, unless only the job can afford to look."""
    recorded = folder.recorded()
    known_small = recorded and folder.header().totals.nonzeros <= QUICK_NONZEROS
    if known_small or source.is_folder() or _size(source) <= QUICK_BYTES:
        instance = open_instance(source.location, reading)
        if recorded:
            folder.check_problem(instance.header, quick_fingerprint(instance))


def _size(file: StoragePath) -> int:
    with file.reading(), file.open() as content:
        return content.seek(0, os.SEEK_END)


def _stored(location: object, name: str) -> StoragePath:
    if not isinstance(location, str | os.PathLike):
        raise InputError(
            f"{name} is a {type(location).__name__}, but a submitted job reads from storage; "
            "store it, and give its path or URI"
        )
    return StoragePath.of(location)


def _not_started(path: StoragePath, final_output: str | None, seconds: float) -> EngineError:
    hint = "Do this machine and the cluster see the same folder?"
    if final_output is None:
        return EngineError(
            f"the job did not appear in {path} within {seconds:g} s, and may yet start. {hint}"
        )
    return EngineError(f"the job ended without a trace in {path}. {final_output.strip() or hint}")
