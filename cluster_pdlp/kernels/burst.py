"""Many steps in one call, for a block that shares nothing with other shards."""

import time
from typing import Any, NamedTuple

import numpy as np

from cluster_pdlp.jit import kernel
from cluster_pdlp.kernels.cpu import Cpu
from cluster_pdlp.kernels.device import even_cuts
from cluster_pdlp.kernels.halpern import Shifted, fused_half_step
from cluster_pdlp.kernels.sliced import Sliced
from cluster_pdlp.kernels.work_stealing import Counters, claim, finish, new_counters, wait_for
from cluster_pdlp.model.arrays import Indices

# Inside a burst a hand-over between threads takes about a microsecond, so little work pays for it.
_WORK_PER_LANE = 15_000
_WORK_PER_CHUNK = 20_000
_MOST_CHUNKS_PER_LANE = 32


class _Half(NamedTuple):
    """The data of one half step: the columns for the primal half, or the rows for the dual."""

    matrix: Sliced
    shifted: Shifted
    cuts: Indices  # the tiles at which the chunks begin; both halves have equally many


class BurstRunner:
    """Runs a burst of Halpern steps on several threads, without returning to Python."""

    def __init__(self, cpu: Cpu, *halves: tuple[Sliced, Shifted]) -> None:
        """Cut `halves`, first the columns and then the rows, into chunks of equal work."""
        self._cpu = cpu
        work = sum(matrix.work(matrix.tiles) for matrix, _ in halves) // 2
        self._lanes = lanes = max(1, min(cpu.threads, work // _WORK_PER_LANE))
        chunks = lanes * max(1, min(_MOST_CHUNKS_PER_LANE, work // lanes // _WORK_PER_CHUNK))
        self._halves = tuple(
            _Half(matrix, shifted, np.array(even_cuts(matrix.work, 0, matrix.tiles, chunks)))
            for matrix, shifted in halves
        )

    def run(self, sizes: tuple[float, float], steps: range) -> None:
        """Take the steps whose numbers in the epoch are `steps`, with `sizes` = (τ, σ)."""
        counters, schedule = new_counters(self._lanes), (tuple(sizes), steps.start, len(steps))
        throttle, started = self._cpu.throttle, time.perf_counter()
        lanes = [(lane,) for lane in range(min(self._lanes, throttle.threads))]
        cpu_seconds = self._cpu.run(_timed_lane, lanes, counters, self._halves, *schedule)
        throttle.observe(time.perf_counter() - started, cpu_seconds)


def _timed_lane(*arguments: Any) -> float:
    """Call `_run_lane`, and return the processor time that this thread spent on it."""
    started = time.thread_time()
    _run_lane(*arguments)
    return time.thread_time() - started


@kernel
def _run_lane(
    lane: int,
    counters: Counters,
    halves: tuple[_Half, _Half],
    sizes: tuple[float, float],
    first_step: int,
    steps: int,
) -> None:
    """Do one thread's part of a burst: in each half step, update chunks until none is left.

    `lane` is the thread's own queue of chunks: see `work_stealing`.
    """
    chunks = len(halves[0].cuts) - 1
    for phase in range(2 * steps):
        side, k = phase % 2, first_step + phase // 2
        (matrix, shifted, cuts), across = halves[side], halves[1 - side].shifted.offset
        chunk = claim(counters, lane, phase, chunks)
        while chunk >= 0:
            fused_half_step(
                cuts[chunk], cuts[chunk + 1], side == 1, matrix, across, shifted, sizes[side], k
            )
            finish(counters)
            chunk = claim(counters, lane, phase, chunks)
        wait_for(counters, phase, chunks)
