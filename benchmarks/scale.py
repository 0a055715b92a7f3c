"""Loading, sharding and memory on generated instances, which are deleted afterwards."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import click
import psutil

from benchmarks.instances import GIB, SIZES, family_flag, generated, size_flag
from benchmarks.measuring import peak_bytes, resident_bytes
from cluster_pdlp import engines
from cluster_pdlp.formats.inputs import open_instance
from cluster_pdlp.generators import FAMILIES
from cluster_pdlp.jobs.monitor import JobMonitor
from cluster_pdlp.loaded.ledger import Ledger
from cluster_pdlp.loaded.problem import Loaded
from cluster_pdlp.loaded.run import LoadedRun, Target
from cluster_pdlp.model.options import Options
from cluster_pdlp.solver.checkpoints import Phase
from cluster_pdlp.tools.convert import generate
from cluster_pdlp.tools.inspection import estimate_shards

engine_flag = click.option(
    "--engine",
    type=click.Choice(["ray", "dask", "local"]),
    default="ray",
    show_default=True,
    help="What runs the two shards.",
)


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
        Loaded(engine, open_instance(tiny), options).close()  # imports, and reads the kernels
        idle = max(engine.shards.call(peak_bytes))
        started = time.perf_counter()
        loaded = Loaded(engine, open_instance(folder), options)
        load_seconds = time.perf_counter() - started
        ledger = Ledger(engine.shards, options, JobMonitor(checks.append))
        LoadedRun(loaded, ledger).iterate(Phase.ORIGINAL, Target(options))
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
@click.option("--size", "sizes", type=click.Choice(SIZES), multiple=True, default=["1e7", "1e8"])
@engine_flag
def growth(
    names: tuple[str, ...], memory_limit: float | None, sizes: tuple[str, ...], engine: str
) -> None:
    """Time per nonzero and memory at each size, on two shards."""
    for name in names:
        for size in sizes:
            with generated(name, SIZES[size][name]) as folder:
                run = measure(
                    folder, 80, engine=engine, shards=2, threads=1, memory_limit=memory_limit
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
@size_flag("1e7")
def traffic(names: tuple[str, ...], size: str) -> None:
    """The values that each of four shards sends in an iteration."""

    def sent(block) -> int:
        return block.operator.rows.halo.traffic + block.operator.columns.halo.traffic

    options = Options(shards=4)
    for name in names:
        with generated(name, SIZES[size][name]) as folder:
            instance = open_instance(folder)
            header = instance.header
            with engines.start(options, header) as engine:
                most = max(Loaded(engine, instance, options).blocks.call(sent))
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
@size_flag("1e7")
@engine_flag
def rate(names: tuple[str, ...], repeats: int, size: str, engine: str) -> None:
    """Two shards of one thread against one local shard of two."""
    for name in names:
        ratios, rates = [], []
        with generated(name, SIZES[size][name]) as folder:
            for _ in range(repeats):
                local = measure(folder, 200, shards=1, threads=2)
                sharded = measure(folder, 200, engine=engine, shards=2, threads=1)
                ratios.append(local.iteration_seconds / sharded.iteration_seconds)
                rates.append(local.nonzeros / local.load_seconds)
        print(
            f"  two shards reach {statistics.median(ratios):.0%} of the local rate "
            f"({min(ratios):.0%} to {max(ratios):.0%}); the local shard loads "
            f"{statistics.median(rates):.2e} nonzeros a second",
            flush=True,
        )


@main.command()
@click.option("--periods", default=385, show_default=True)
@click.option("--factories", default=100, show_default=True)
@engine_flag
def billion(periods: int, factories: int, engine: str) -> None:
    """Generate production-inventory, take 200 steps on two shards and write the point."""
    parameters, root = {"factories": factories, "periods": periods}, psutil.Process()
    with generated("production-inventory", parameters) as folder:
        print(f"  generating peaked at {peak_bytes() / GIB:.2f} GiB", flush=True)
        job = folder.with_name("job")
        command = [sys.executable, "-m", "cluster_pdlp", "solve", folder, "--out", job, "--json"]
        flags = ["--engine", engine, "--shards", "2", "--iteration-limit", "200"]
        peak, started = 0, time.perf_counter()
        with subprocess.Popen([*command, *flags], stdout=subprocess.PIPE) as solver:
            while solver.poll() is None:
                peak = max(peak, resident_bytes([root, *root.children(recursive=True)]))
                time.sleep(1.0)
            result = json.loads(solver.stdout.read())
        written = sum(file.stat().st_size for file in job.rglob("*.parquet"))
    print(
        f"  {result['status']} after {result['iterations']} iterations: loaded in "
        f"{result['load_seconds']:.0f} s, solved for {result['solve_seconds']:.0f} s, "
        f"{time.perf_counter() - started:.0f} s in all, {written / GIB:.2f} GiB written; "
        f"all processes together peaked at {peak / GIB:.2f} GiB"
    )


if __name__ == "__main__":
    main()
