"""Check and time this machine's first GPU, in order of importance and within a set time.

The PARTS are doctor, kernels, solves, two-shards, timings, metric, sanitizer and tests, which all
run by default, and billion. Exits with 1 if anything failed or was left unfinished.
"""

import os
import sys
import tempfile
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import click

from benchmarks.gpu.findings import Journal
from benchmarks.gpu.models import SIZES, real_models
from benchmarks.gpu.plan import Part, plan
from benchmarks.gpu.worker import Worker
from cluster_pdlp.kernels.cuda.installation import require_gpus
from cluster_pdlp.model.errors import InputError

_OVERRUN = 2.0  # a part may take this many times its share of the time that is left
_SHARE_OF_A_TRIAL = 2 / 3  # of what its part has left, so that a hang leaves time for the others


@click.command(help=__doc__)
@click.argument("names", metavar="[PARTS]...", nargs=-1)
@click.option(
    "--models",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Also solve and time each MPS or LP file and each Parquet instance in this folder.",
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="out/gpu",
    show_default=True,
    help="The folder for findings.jsonl and worker.log, to which a run appends.",
)
@click.option(
    "--seconds",
    type=click.IntRange(1),
    default=460,
    show_default=True,
    help="When to end the run.",
)
@click.option(
    "--time-limit",
    type=click.IntRange(1),
    default=20,
    show_default=True,
    help="The seconds for a solve on one shard. Two shards get half, and billion 12 times that.",
)
@click.option("--stand-in", is_flag=True, help="Rehearse on the tests' stand-in for CuPy.")
@click.option(
    "--size",
    type=click.Choice([*SIZES]),
    help="The generated models. Default: full, or small on the stand-in. short also has few tests.",
)
def main(
    names: tuple[str, ...],
    models: Path | None,
    out: Path,
    seconds: int,
    time_limit: int,
    stand_in: bool,
    size: str | None,
) -> None:
    deadline = time.monotonic() + seconds
    real = real_models(models) if models else []
    if models and not real:
        raise click.UsageError(f"{models} holds no models")
    parts = plan(SIZES[size or ("small" if stand_in else "full")], real, time_limit, stand_in)
    if unknown := [name for name in names if name not in parts]:
        raise click.UsageError(f"there is no part {unknown[0]!r}; choose from {', '.join(parts)}")
    if stand_in:
        _use_stand_in()
    try:
        require_gpus()
    except InputError as error:
        raise click.UsageError(f"{error}. To rehearse without a GPU, give --stand-in") from None

    out.mkdir(parents=True, exist_ok=True)
    journal = Journal(out / "findings.jsonl")
    names = names or tuple(name for name, part in parts.items() if part.by_default)
    with tempfile.TemporaryDirectory() as scratch, closing(Worker(out / "worker.log")) as worker:
        os.environ["TMPDIR"] = scratch  # so that a worker which is ended leaves no jobs behind
        _run({name: parts[name] for name in names}, deadline, worker, journal)
    journal.print_summary()
    raise SystemExit(0 if journal.is_sound else 1)


def _use_stand_in() -> None:
    """Have this process and its children import the stand-in as CuPy, with one GPU."""
    from tests.gpu.standin import PYTHONPATH

    sys.path[:0] = PYTHONPATH.split(os.pathsep)
    os.environ.update(PYTHONPATH=PYTHONPATH, CUDA_VISIBLE_DEVICES="0")


def _run(parts: dict[str, Part], deadline: float, worker: Worker, journal: Journal) -> None:
    weight_left = sum(part.weight for part in parts.values())
    for name, part in parts.items():
        part_deadline = _partway(deadline, _OVERRUN * part.weight / weight_left)
        for trial in part.trials:
            share = 1.0 if trial is part.trials[-1] else _SHARE_OF_A_TRIAL
            worker.run(trial, _partway(part_deadline, share), partial(journal.add, name))
        weight_left -= part.weight


def _partway(deadline: float, share: float) -> float:
    """The moment by which this `share` of the time until `deadline` will have passed."""
    now = time.monotonic()
    return now + min(1.0, share) * (deadline - now)


if __name__ == "__main__":
    main()
