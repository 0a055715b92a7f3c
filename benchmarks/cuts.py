"""The cut of a long solve against METIS's cut of the whole graph of lines, and what it costs."""

import math
from pathlib import Path

import click
import numpy as np
import scipy.sparse

import cluster_pdlp as cp
from benchmarks.cluster import inputs_argument, shuffled
from benchmarks.compare import files_of, geometric_mean, name_of, read
from benchmarks.measuring import seconds_of
from benchmarks.scale import engine_flag
from cluster_pdlp import engines, metis
from cluster_pdlp.loaded.memory import memory_limit
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.shard.cuts import compute_cut
from cluster_pdlp.shard.halpern.move import StepSizes
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.tools.bare_steps import bare_run
from cluster_pdlp.tools.inspection import loads_of_a_long_solve

_FEW_VALUES = 100  # added to both sides of a ratio, as fewer than these make no difference


def yardstick(A: scipy.sparse.csr_array, parts: int) -> int:
    """The values that the busiest shard sends if METIS cuts the graph of all lines."""
    entries, lines = A.tocoo(), sum(A.shape)
    ends = np.stack([entries.row, A.shape[0] + entries.col]).astype(np.int64)
    lengths = np.bincount(ends.ravel(), minlength=lines)[ends]
    carriers = np.where(lengths[0] <= lengths[1], *ends)
    graph = scipy.sparse.csr_array((np.maximum(1, 64 // lengths.max(0)), ends), (lines, lines))
    weights = 1 + np.bincount(carriers, minlength=lines)
    owners = metis.partition(graph + graph.T, weights, parts, 0.03)
    line, holder = np.divmod(np.unique(ends * parts + owners[carriers]), parts)
    ghosts = holder != owners[line]
    return int(np.bincount(np.r_[holder[ghosts], owners[line[ghosts]]], minlength=1).max())


@click.group()
def main() -> None:
    pass


@main.command()
@click.argument("inputs", nargs=-1, type=Path)
def quality(inputs: tuple[Path, ...]) -> None:
    """The busiest of 16 and 64 shards on INPUTS or medium/, as numbered and shuffled."""
    ratios, imbalances = [], []
    for path in inputs or files_of("medium"):
        problem, cells = read(path), []
        for parts in (16, 64):
            theirs = yardstick(problem.A, parts)
            cells.append(f"| {theirs:6}")
            for numbered in (problem, shuffled(problem)):
                loads = loads_of_a_long_solve(MemoryInstance(numbered), parts)
                ratios.append((loads.values_sent.max() + _FEW_VALUES) / (theirs + _FEW_VALUES))
                imbalances.append(loads.work.max() / loads.work.mean())
                cells.append(f"{loads.values_sent.max():6} {imbalances[-1]:.2f}")
        print(f"{name_of(path)[:20]:20}", *cells, flush=True)
    print(
        f"{geometric_mean(ratios):.2f} times the yardstick's values, and at most {max(ratios):.2f}"
    )
    print(f"at most {max(imbalances):.2f} times a share of the work")


@main.command()
@click.option("--lines", "size", default=50_000, show_default=True)
def unstructured(size: int) -> None:
    """A random matrix with 100 entries a line, against the formula for a square grid."""
    A = scipy.sparse.random_array((size, size), density=100 / size, rng=0)
    for parts in (16, 64):
        loads = loads_of_a_long_solve(MemoryInstance(cp.Problem(np.ones(size), A, 0, 1)), parts)
        grid = 4 * size * (math.sqrt(parts) - 1) / parts
        print(f"{parts} shards: {loads.values_sent.max() / grid:.3f} times the grid's values")


@main.command()
@inputs_argument
@engine_flag
def cost(inputs: tuple[Path, ...], engine: str) -> None:
    """The time to cut, and then to load, on two shards, in whole steps under that cut."""
    options = Options(engine=engine, shards=2, threads=1, tuning=Tuning(fine_cut_at=0))
    steps, sizes = 200, StepSizes(1e-3, 1e-3)
    for path in inputs:
        problem = read(path)
        for order, numbered in (("as numbered", problem), ("shuffled", shuffled(problem))):
            instance = MemoryInstance(numbered)
            with engines.start(options, instance.header) as running:
                with bare_run(running, instance, options) as run:
                    run.steps.call(HalpernSteps.advance, 2, sizes)
                    step = seconds_of(run.steps.call, HalpernSteps.advance, steps, sizes) / steps
                shards, limit = running.shards, memory_limit(running, instance.header, options)
                shares = ((0, instance.header, each, options.tuning) for each in instance.shares(2))
                shards.scatter(Shard.begin_loading, shares)
                cutting = seconds_of(shards.call, compute_cut, 0)
                loading = seconds_of(shards.call, Shard.finish_loading, 0, limit, True)
            figures = f"{1000 * step:5.2f} ms a step; {cutting / step:3.0f} + {loading / step:3.0f}"
            print(f"{name_of(path)[:20]:20} {order:12} {figures}", flush=True)


if __name__ == "__main__":
    main()
