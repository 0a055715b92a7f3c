"""Loading, sharding and memory on generated instances, which are deleted afterwards."""

import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import click
import psutil

from cluster_pdlp import engines
from cluster_pdlp.formats.inputs import open_instance
from cluster_pdlp.generators import FAMILIES
from cluster_pdlp.jobs.monitor import JobMonitor
from cluster_pdlp.loaded.load import load
from cluster_pdlp.model.options import Options
from cluster_pdlp.solver.checkpoints import Label, Phase
from cluster_pdlp.solver.driver import drive
from cluster_pdlp.solver.request import Request
from cluster_pdlp.tools.convert import generate
from cluster_pdlp.tools.gpu_benchmark import SAMPLES
from cluster_pdlp.tools.inspection import estimate_shards

GIB = 1 << 30
DISK_BYTES_PER_NONZERO = 12

# The parameters for about 10^7 and 10^8 nonzeros.
SIZES = {
    name: [SAMPLES[name], larger]
    for name, larger in {
        "supply-chain": {"preset": "medium"},
        "heat-source": {"preset": "medium", "grid": 232},
        "production-inventory": {"factories": 50, "periods": 218},
    }.items()
}
family_flag = click.option(
    "--family", "names", type=click.Choice(SIZES), multiple=True, default=list(SIZES)
)


@contextmanager
def generated(name: str, parameters: dict) -> Iterator[Path]:
    family = FAMILIES[name].of(**parameters)
    with tempfile.TemporaryDirectory(prefix="cluster-pdlp-") as folder:
        need, free = DISK_BYTES_PER_NONZERO * family.sizes.nonzeros, shutil.disk_usage(folder).free
        if free < need:
            raise click.ClickException(f"{folder} needs {need / GIB:.0f} GiB free; set TMPDIR")
        started = time.perf_counter()
        generate(family, name, Path(folder, "lp"))
        stored = sum(file.stat().st_size for file in Path(folder).rglob("*.parquet"))
        seconds = time.perf_counter() - started
        print(
            f"{name}: {family.sizes}, {stored / GIB:.2f} GiB, made in {seconds:.0f} s", flush=True
        )
        yield Path(folder, "lp")


def peak_bytes(*_) -> int:
    """Of the calling process."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


@dataclass(frozen=True)
class Measurement:
    nonzeros: int
    load_seconds: float
    iteration_seconds: float  # on all lines, checks and restarts included
    driver_bytes: int
    shard_bytes: int  # the fullest one's peak, beyond what it held before loading


def measure(folder: Path, iterations: int, **settings) -> Measurement:
    options = Options(tol=1e-300, iteration_limit=iterations, working_set=False, **settings)
    header, checks = open_instance(folder).header, []
    with engines.start(options, header) as engine, tempfile.TemporaryDirectory() as tiny:
        generate(FAMILIES["qap"].of("tiny"), "", tiny)
        load(engine, open_instance(tiny), options)  # imports, and reads the compiled kernels
        idle = max(engine.shards.call(peak_bytes))
        started = time.perf_counter()
        load(engine, open_instance(folder), options)
        load_seconds = time.perf_counter() - started
        request = Request(header, options, Label(Phase.ORIGINAL, fingerprint=0))
        engine.drive(partial(drive, request), JobMonitor(checks.append))
        first, last = checks[1], checks[-1]
        return Measurement(
            header.nonzeros,
            load_seconds,
            (last.seconds - first.seconds) / (last.iteration - first.iteration),
            engine.drive(peak_bytes, JobMonitor(None)),
            max(engine.shards.call(peak_bytes)) - idle,
        )


@click.group()
def main() -> None:
    pass


@main.command()
@family_flag
@click.option("--memory-limit", type=float, help="GiB per shard; a low one gives the lean layout.")
def growth(names: tuple[str, ...], memory_limit: float | None) -> None:
    """Time per nonzero and memory at 10^7 and 10^8 nonzeros, on two Ray shards."""
    for name in names:
        for parameters in SIZES[name]:
            with generated(name, parameters) as folder:
                run = measure(
                    folder, 80, engine="ray", shards=2, threads=1, memory_limit=memory_limit
                )
                shards = estimate_shards(open_instance(folder), 2)
            fast = max(shard.fast_bytes for shard in shards)
            lean = max(shard.lean_bytes for shard in shards)
            print(
                f"  per nonzero: load {1e9 * run.load_seconds / run.nonzeros:.0f} ns, "
                f"iteration {1e9 * run.iteration_seconds / run.nonzeros:.2f} ns; "
                f"driver {run.driver_bytes / GIB:.3f} GiB, shard {run.shard_bytes / GIB:.2f} GiB "
                f"(model: {fast / GIB:.2f} fast, {lean / GIB:.2f} lean)",
                flush=True,
            )


@main.command()
@family_flag
def traffic(names: tuple[str, ...]) -> None:
    """The values that each of four shards sends in an iteration, at 10^7 nonzeros."""

    def sent(shard) -> int:
        return shard.block.rows.halo.traffic + shard.block.columns.halo.traffic

    options = Options(shards=4)
    for name in names:
        with generated(name, SIZES[name][0]) as folder:
            instance = open_instance(folder)
            header = instance.header
            with engines.start(options, header) as engine:
                load(engine, instance, options)
                most = max(engine.shards.call(sent))
            shares = [
                4 * shard.nonzeros / header.nonzeros for shard in estimate_shards(instance, 4)
            ]
        print(
            f"  at most {most:,} values, {most / (header.rows + header.columns):.2%} of m + n; "
            f"nonzeros from {min(shares):.1%} to {max(shares):.1%} of even"
        )


@main.command()
@family_flag
@click.option("--repeats", default=3, show_default=True)
def rate(names: tuple[str, ...], repeats: int) -> None:
    """Two Ray shards of one thread against one local shard of two, at 10^7 nonzeros."""
    for name in names:
        ratios, rates = [], []
        with generated(name, SIZES[name][0]) as folder:
            for _ in range(repeats):
                local = measure(folder, 200, shards=1, threads=2)
                on_ray = measure(folder, 200, engine="ray", shards=2, threads=1)
                ratios.append(local.iteration_seconds / on_ray.iteration_seconds)
                rates.append(local.nonzeros / local.load_seconds)
        print(
            f"  Ray reaches {statistics.median(ratios):.0%} of the local rate "
            f"({min(ratios):.0%} to {max(ratios):.0%}); the local shard loads "
            f"{statistics.median(rates):.2e} nonzeros a second",
            flush=True,
        )


@main.command()
@click.option("--periods", default=385, show_default=True)
def billion(periods: int) -> None:
    """Generate production-inventory, take 200 steps on two Ray shards and write the point."""
    with generated("production-inventory", {"factories": 100, "periods": periods}) as folder:
        print(f"  generating peaked at {peak_bytes() / GIB:.2f} GiB", flush=True)
        job = folder.with_name("job")
        command = [sys.executable, "-m", "cluster_pdlp", "solve", folder, "--out", job, "--json"]
        flags = ["--engine", "ray", "--shards", "2", "--iteration-limit", "200"]
        peak, started = 0, time.perf_counter()
        with subprocess.Popen([*command, *flags], stdout=subprocess.PIPE) as solver:
            while solver.poll() is None:
                peak = max(peak, _resident_bytes(psutil.Process()))
                time.sleep(1.0)
            result = json.loads(solver.stdout.read())
        written = sum(file.stat().st_size for file in job.rglob("*.parquet"))
    print(
        f"  {result['status']} after {result['iterations']} iterations: loaded in "
        f"{result['load_seconds']:.0f} s, solved for {result['solve_seconds']:.0f} s, "
        f"{time.perf_counter() - started:.0f} s in all, {written / GIB:.2f} GiB written; "
        f"all processes together peaked at {peak / GIB:.2f} GiB"
    )


def _resident_bytes(root: psutil.Process) -> int:
    """Of a process and all below it. Shared pages count in each, so this errs upwards."""
    total = 0
    for process in [root, *root.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
    return total


if __name__ == "__main__":
    main()
