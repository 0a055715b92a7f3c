"""How well we use the machine: its memory bandwidth, its memory, and cores that it shares."""

import ctypes
import multiprocessing
import statistics
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

import click
import numba
import numpy as np

import cluster_pdlp as cp
from benchmarks.compare import files_of, geometric_mean, precompile_flag, problems_of, read
from benchmarks.instances import GIB, SIZES, family_flag, generated, size_flag
from benchmarks.measuring import peak_bytes, seconds_of
from benchmarks.solvers import Settings, load_kernels, ortools_program, ours
from cluster_pdlp import engines
from cluster_pdlp.formats.inputs import open_instance
from cluster_pdlp.loading.footprint import Footprint
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.halpern.move import StepSizes
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.shard.halpern.working_block import WorkingBlock
from cluster_pdlp.tools.bare_steps import bare_run

THREADS = 2
SPAWN = multiprocessing.get_context("spawn")


@numba.njit(nogil=True)
def _read(a, b, c, d):
    total = 0
    for k in range(len(a)):
        total += a[k] ^ b[k] ^ c[k] ^ d[k]
    return total


def _stored_bytes(steps: HalpernSteps) -> int:
    """Of both matrices and all vectors of a step, each once. Gathers and writes add nothing."""
    axes = steps.working_block().axes.values()
    arrays = (array for axis in axes for array in (*axis.matrix, *axis.shifted))
    return sum(array.nbytes for array in arrays if array is not None)


def _bandwidth(folder: Path, stream_bytes: int) -> str:
    instance, options = open_instance(folder), Options(threads=THREADS)
    streams = np.ones((THREADS, 4, stream_bytes // 8 // 4), np.int64)
    with (
        engines.start(options, instance.header) as engine,
        bare_run(engine, instance, options) as shards,
        ThreadPoolExecutor(THREADS) as threads,
    ):
        (stored,), peaks, rates = shards.steps.call(_stored_bytes), [], []
        for _ in range(10):
            reading = seconds_of(lambda: list(threads.map(lambda stream: _read(*stream), streams)))
            peaks.append(streams.nbytes / reading)
            stepping = seconds_of(shards.steps.call, HalpernSteps.advance, 5, StepSizes(1.0, 1.0))
            rates.append(5 * stored / stepping)
    peak, rate = statistics.median(peaks[1:]), statistics.median(rates[1:])
    return (
        f"a step reads {stored / instance.header.nonzeros:.1f} bytes per nonzero in "
        f"{stored / rate:.3f} s: {rate / 1e9:.1f} of {peak / 1e9:.1f} GB/s, {rate / peak:.0%}"
    )


def _our_peak(folder: Path, iterations: int, lean: bool = False) -> int:
    least = 1.01 * Footprint.even(open_instance(folder).header, 1).lean_bytes(THREADS) / GIB
    limits = {"iteration_limit": iterations, "memory_limit": least if lean else None}
    cp.solve(folder, threads=THREADS, presolve="off", **limits)
    return peak_bytes()


def _ortools_peak(folder: Path, iterations: int) -> int:
    """From when it holds the problem in its own form, and nothing else."""
    import pyarrow
    from ortools.pdlp import solvers_pb2
    from ortools.pdlp.python import pdlp

    lp = ortools_program(cp.read(folder))
    pyarrow.default_memory_pool().release_unused()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    parameters = solvers_pb2.PrimalDualHybridGradientParams(num_threads=THREADS)
    parameters.termination_criteria.iteration_limit = iterations
    pdlp.primal_dual_hybrid_gradient(lp, parameters)
    return peak_bytes()


def _apart(function, *arguments):
    with ProcessPoolExecutor(1, SPAWN) as process:
        return process.submit(function, *arguments).result()


def _spin(stop) -> None:
    give_up = time.monotonic() + 600
    while not stop.is_set() and time.monotonic() < give_up:
        sum(range(100_000))


@contextmanager
def _timing_steps():
    """Yield a list that gets the seconds of each burst and each recorded step."""
    seconds = []

    def timed(method):
        def call(*arguments):
            started = time.perf_counter()
            answer = method(*arguments)
            seconds.append(time.perf_counter() - started)
            return answer

        return call

    methods = (WorkingBlock, "run"), (WorkingBlock, "recorded_step")
    with ExitStack() as stack:
        for owner, name in methods:
            stack.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        yield seconds


@click.group()
def main() -> None:
    pass


@main.command()
@family_flag
@size_flag("1e8")
@click.option(
    "--stream-mib", default=1024, show_default=True, help="What each thread reads plainly."
)
def large(names: tuple[str, ...], size: str, stream_mib: int) -> None:
    """A step on all lines against plain reading, and the peaks of memory."""
    for name in names:
        with generated(name, SIZES[size][name]) as folder:
            print(f"  {_apart(_bandwidth, folder, stream_mib << 20)}", flush=True)
            theirs = _apart(_ortools_peak, folder, 8)
            for layout in ("fast", "lean"):
                peak = _apart(_our_peak, folder, 130, layout == "lean")
                print(
                    f"  {layout}: peak {peak / GIB:.2f} GiB, OR-Tools {theirs / GIB:.2f}: "
                    f"{peak / theirs:.0%}",
                    flush=True,
                )


@main.command()
@click.option("--repeats", default=3, show_default=True)
@click.option("--iterations", default=1000, show_default=True)
def threads(repeats: int, iterations: int) -> None:
    """The time on two threads over that on one, alone and beside a busy process."""

    def ratio(problem: cp.Problem) -> float:
        def seconds(threads: int) -> float:
            limits = {"iteration_limit": iterations, "tol": 1e-300, "presolve": "off"}
            return cp.solve(problem, threads=threads, **limits).solve_seconds

        return statistics.median(seconds(2) / seconds(1) for _ in range(repeats))

    sets = {"netlib": files_of("netlib")[::6], "medium": files_of("medium")[::9]}
    for name, files in sets.items():
        problems, stop = list(map(read, files)), SPAWN.Event()
        alone = list(map(ratio, problems))
        neighbour = SPAWN.Process(target=_spin, args=(stop,), daemon=True)
        neighbour.start()
        crowded = list(map(ratio, problems))
        stop.set()
        neighbour.join()
        for label, ratios in [("alone", alone), ("beside a busy process", crowded)]:
            mean = statistics.geometric_mean(ratios)
            print(f"{name}, {label}: {mean:.2f}, at most {max(ratios):.2f}", flush=True)


@main.command()
@click.argument("folder")
@click.option("--iterations", default=3000, show_default=True, help="For the ratio of threads.")
@precompile_flag
def steps(folder: str, iterations: int, precompile: bool) -> None:
    """The steps' part of a solve at 1e-6, and how many times as fast two threads are as one."""

    def pace(problem: cp.Problem, threads: int) -> float:
        run = ours(problem, Settings(1e-6, 300, threads, {"iteration_limit": iterations}))
        return run.seconds / run.iterations

    if precompile:
        load_kernels()
    parts, ratios = [], []
    for name, problem in problems_of(folder):
        with _timing_steps() as seconds:
            run = ours(problem, Settings(1e-6, 300, THREADS))
        parts.append(sum(seconds) / run.seconds)
        ratios.append(pace(problem, 1) / pace(problem, THREADS))
        print(f"{name}: steps {parts[-1]:.0%} of {run.seconds:.1f} s, {ratios[-1]:.2f}", flush=True)
    print(f"mean {np.mean(parts):.0%}, geometric mean {geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
