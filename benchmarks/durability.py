"""What a job survives, and what its checkpoints cost."""

import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
import uuid
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest import mock

import click
import psutil

import cluster_pdlp as cp
from benchmarks.cluster import shuffled
from benchmarks.instances import GIB, SIZES, family_flag, generated, size_flag
from benchmarks.measuring import resident_bytes
from cluster_pdlp import engines
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.generators import FAMILIES
from cluster_pdlp.jobs.checkpoints.manifest import newest_iteration
from cluster_pdlp.jobs.monitor import JobMonitor
from cluster_pdlp.jobs.solve import run
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.tools.convert import generate

COMMAND = [sys.executable, "-m", "cluster_pdlp"]
PATIENCE_SECONDS = 180
MARK = "CLUSTER_PDLP_SOAK"  # in the environment of every process that a soak starts


@click.group()
def main() -> None:
    pass


@main.command()
@family_flag
@size_flag("1e8")
@click.option("--checkpoint-every", default=10.0, show_default=True)
def cost(names: tuple[str, ...], size: str, checkpoint_every: float) -> None:
    """The time for a checkpoint, as a part of the default interval."""
    for name in names:
        with generated(name, SIZES[size][name]) as folder:
            job = folder.with_name("job")
            cp.solve(folder, out=job, iteration_limit=100, checkpoint_every=checkpoint_every)
            times = [line["write_seconds"] for line in _events(job, "checkpoint")]
            newest = max((job / "checkpoints").iterdir())
            stored = sum(file.stat().st_size for file in newest.rglob("*.parquet"))
        print(
            f"  {stored / GIB:.2f} GiB in {statistics.median(times):.1f} s "
            f"(median of {len(times)}); the slowest, {max(times):.1f} s, is "
            f"{max(times) / Options.checkpoint_every:.2%} of the interval",
            flush=True,
        )


@main.command()
@click.option("--kills", default=50, show_default=True)
@click.option("--seed", default=0, show_default=True)
def soak(kills: int, seed: int) -> None:
    """Kill a shard, the driver or the whole command at random, on an embedded Ray."""
    rng, mark = random.Random(seed), uuid.uuid4().hex
    with tempfile.TemporaryDirectory(prefix="cluster-pdlp-") as scratch:
        source, job = Path(scratch, "lp"), Path(scratch, "job")
        generate(FAMILIES["supply-chain"].of("tiny"), "soak", source)
        flags = ["--engine", "ray", "--shards", "2", "--threads", "1", "--checkpoint-every", "0.3"]
        command = [*COMMAND, "solve", source, "--out", job, "--quiet", *flags]

        def start(*more: str) -> psutil.Popen:
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            return psutil.Popen([*command, *more], env={**os.environ, MARK: mark}, **quiet)

        solver, victims, memory = start("--tol", "1e-300"), Counter(), []
        try:
            for _ in range(kills):
                _await_progress(job, solver)
                memory.append((solver.pid, solver.memory_info().rss, resident_bytes(_marked(mark))))
                time.sleep(rng.uniform(0.0, 0.6))
                victim = rng.choices(["Shard", "Driver", "command"], [6, 3, 1])[0]
                victims[victim] += 1
                if victim == "command":
                    solver.kill()
                    solver.wait()
                    solver = start("--tol", "1e-300")
                else:
                    actors = [
                        process for process in _marked(mark) if f"::_{victim}" in _title(process)
                    ]
                    rng.choice(actors).kill()
                print(f"killed {victim.lower()} at {cp.Job(job).status().checkpoint_iteration}")
            _await_progress(job, solver)
        finally:
            solver.terminate()
            solver.wait(PATIENCE_SECONDS)

        survivor = cp.Job(job).wait()
        unharmed = cp.solve(
            source, shards=2, threads=1, tol=1e-300, iteration_limit=survivor.iterations
        )
        same = (survivor.x == unharmed.x).all() and (survivor.y == unharmed.y).all()
        cp.solve(source, out=job)
        verified = subprocess.run([*COMMAND, "verify", source, job], capture_output=True)
    _, left = psutil.wait_procs(_marked(mark), timeout=30)
    pid, _ = Counter(pid for pid, _, _ in memory).most_common(1)[0]
    supervisor = [size / GIB for other, size, _ in memory if other == pid]
    total = [size / GIB for _, _, size in memory]
    print(
        f"{dict(victims)}; {survivor.iterations} iterations, the bits of an unharmed run: {same}; "
        f"verified optimum: {verified.returncode == 0}; processes left: {len(left)}\n"
        f"GiB in all processes: {statistics.median(total[:10]):.2f} over the first ten kills, "
        f"{statistics.median(total[-10:]):.2f} over the last ten; in the longest-lived command: "
        f"{supervisor[0]:.3f}, and {supervisor[-1]:.3f} after {len(supervisor) - 1} recoveries"
    )
    sys.exit(0 if same and verified.returncode == 0 and not left else 1)


@main.command()
@click.option("--engine", default="ray", show_default=True)
@click.option("--address")
@click.option("--recoveries", default=100, show_default=True)
def memory(engine: str, address: str | None, recoveries: int) -> None:
    """This process's memory as it supervises a job whose shard is killed after each checkpoint."""
    sizes, victims, start, process = [], [], engines.start, psutil.Process()

    @contextmanager
    def spying(*arguments):
        with start(*arguments) as started:
            victims[:] = started.shards.call(lambda _: os.getpid())[1:]
            yield started

    def kill(report) -> None:
        if getattr(report, "kind", None) == "checkpoint" and victims:
            sizes.append((process.memory_info().rss / 2**20, process.num_threads()))
            victim = victims.pop()
            monitor.stop() if len(sizes) > recoveries else psutil.Process(victim).kill()

    monitor = JobMonitor()
    monitor.listeners.append(kill)
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(engines, "start", spying):
        generate(FAMILIES["supply-chain"].of("tiny"), "", f"{folder}/lp")
        endless = {"tol": 1e-300, "presolve": "off", "checkpoint_every": 0.1, "shards": 2}
        options = Options.of(
            {"engine": engine, "address": address, "out": f"{folder}/job"} | endless
        )
        run(f"{folder}/lp", options, monitor, keep_vectors=False)
    for count in range(0, len(sizes), max(1, recoveries // 10)):
        print(f"{count:4} recoveries: {sizes[count][0]:.1f} MiB, {sizes[count][1]} threads")
    print(f"{sizes[-1][0] / sizes[0][0] - 1:+.1%} over {len(sizes) - 1} recoveries")


@main.command()
@click.argument("source", type=Path)
@click.option("--checkpoint-every", default=120.0, show_default=True)
def large(source: Path, checkpoint_every: float) -> None:
    """Shuffle an LP, solve it on two Ray shards through one killed shard, and verify."""
    with tempfile.TemporaryDirectory(prefix="cluster-pdlp-") as scratch:
        instance, job = Path(scratch, "lp"), Path(scratch, "job")
        write_instance(shuffled(cp.read(source, integers="relax")), instance)
        sys.exit(0 if solve_through_a_kill(instance, job, checkpoint_every) else 1)


def solve_through_a_kill(instance: Path, job: Path, checkpoint_every: float) -> bool:
    """Kill one of two Ray shards once steps are checkpointed, and say if the result verifies."""
    mark = uuid.uuid4().hex
    flags = ["--engine", "ray", "--shards", "2", "--threads", "1", "--quiet"]
    flags += ["--checkpoint-every", str(checkpoint_every)]
    command = [*COMMAND, "solve", instance, "--out", job, *flags]
    peak, killed, started = 0, False, time.perf_counter()
    with psutil.Popen(command, env={**os.environ, MARK: mark}) as solver:
        while solver.poll() is None:
            peak = max(peak, resident_bytes(_marked(mark)))
            if not killed and newest_iteration(StoragePath.of(job)):
                next(shard for shard in _marked(mark) if "::_Shard" in _title(shard)).kill()
                killed = True
            time.sleep(0.5)
    seconds = time.perf_counter() - started
    for line in cp.Job(job).logs():
        if line["event"] in ("start", "recovery", "resume", "stage", "warning"):
            print(time.strftime("%T", time.gmtime(line["time"])), line["message"])
    verified = subprocess.run([*COMMAND, "verify", instance, job]).returncode == 0
    print(f"{seconds:.0f} s and at most {peak / GIB:.1f} GiB; {killed=}, {verified=}")
    return killed and verified


def write_instance(problem: cp.Problem, folder: Path) -> None:
    with cp.InstanceWriter(folder, offset=problem.offset, maximize=problem.maximize) as writer:
        writer.add_rows(problem.row_lower, problem.row_upper)
        writer.add_columns(problem.c, problem.col_lower, problem.col_upper)
        (share,) = MemoryInstance(problem).shares(1)
        for add, batches in [
            (writer.add_entries, share.entries()),
            (writer.add_quadratic, share.quadratic_entries()),
            (writer.add_factor, share.factor_entries()),
        ]:
            for batch in batches:
                add(*batch)


def _events(job: Path, kind: str) -> list[dict]:
    with suppress(cp.InputError):  # the job has not begun
        return [line for line in cp.Job(job).logs() if line["event"] == kind]
    return []


def _await_progress(job: Path, solver: psutil.Popen) -> None:
    """Until shards that were started after this call have taken a checkpoint."""
    since = time.time()
    while time.time() - since < PATIENCE_SECONDS and solver.poll() is None:
        starts, saves = _events(job, "start"), _events(job, "checkpoint")
        if starts and saves and since < starts[-1]["time"] < saves[-1]["time"]:
            return
        time.sleep(0.5)
    raise click.ClickException(f"the job hangs or has ended: {cp.Job(job).status()}")


def _marked(mark: str) -> list[psutil.Process]:
    """Also those that have lost their parent."""
    found = psutil.process_iter(["environ"])
    return [process for process in found if (process.info["environ"] or {}).get(MARK) == mark]


def _title(process: psutil.Process) -> str:
    with suppress(psutil.Error):
        return " ".join(process.cmdline())
    return ""


if __name__ == "__main__":
    main()
