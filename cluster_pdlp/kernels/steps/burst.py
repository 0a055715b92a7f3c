"""Many steps in one call, with their exchanges between shards.

In half a step, the shared lines' partial products come first. They travel while half of the private
lines are updated, and the shared lines' new values travel during the other half.
"""

import time
from typing import Any, NamedTuple

import numpy as np

from cluster_pdlp.jit import inlined, kernel
from cluster_pdlp.kernels.cpu import Cpu
from cluster_pdlp.kernels.device import even_cuts
from cluster_pdlp.kernels.products.sliced import Sliced, multiply_tiles
from cluster_pdlp.kernels.steps.halpern import Shifted, fused_half_step, half_step
from cluster_pdlp.kernels.threads.mailboxes import ADD, ASSIGN, Links, Watch, collect, post
from cluster_pdlp.kernels.threads.work_stealing import (
    Counters,
    abandon,
    claim,
    finish,
    new_counters,
    wait_for,
)
from cluster_pdlp.model.arrays import Floats, Indices
from cluster_pdlp.model.work import WORK_PER_CHUNK, WORK_PER_LANE

_MOST_CHUNKS_PER_LANE = 32


class Half(NamedTuple):
    """The data of one half step: the columns for the primal half, or the rows for the dual."""

    matrix: Sliced
    shifted: Shifted
    products: Floats  # scratch
    private: int  # the number of private lines, which come first and fill whole tiles
    owned: int
    ghosts: Links
    shared: Links


class _Cuts(NamedTuple):
    """The tiles at which a half step's chunks begin. Both halves have equally many."""

    private: Indices
    shared: Indices


class BurstRunner:
    """Runs a burst of Halpern steps on several threads, without returning to Python."""

    def __init__(self, cpu: Cpu, watch: Indices, columns: Half, rows: Half) -> None:
        self._cpu, self._watch, self._halves = cpu, watch, (columns, rows)
        work = sum(half.matrix.work(half.matrix.tiles) for half in self._halves) // 2
        self._lanes = lanes = max(1, min(cpu.threads, work // WORK_PER_LANE))
        chunks = lanes * max(2, min(_MOST_CHUNKS_PER_LANE, work // lanes // WORK_PER_CHUNK))

        def cuts(half: Half) -> _Cuts:
            matrix, border = half.matrix, int(np.searchsorted(half.matrix.tile_lines, half.private))
            private = even_cuts(matrix.work, 0, border, chunks)
            shared = even_cuts(matrix.work, border, matrix.tiles, lanes)
            return _Cuts(np.array(private), np.array(shared))

        self._cuts = cuts(columns), cuts(rows)

    def run(self, sizes: tuple[float, float], steps: range) -> None:
        """Take the steps whose numbers in the epoch are `steps`, with `sizes` = (τ, σ).

        If an exchange fails, this returns early and `watch` says so.
        """
        counters = new_counters(self._lanes), new_counters(self._lanes)
        schedule, throttle = (tuple(sizes), steps.start, len(steps)), self._cpu.throttle
        started, waited = time.perf_counter(), self._watch[Watch.WAITED]
        lanes = [(lane,) for lane in range(min(self._lanes, throttle.threads))]
        data = counters, self._halves, self._cuts, self._watch
        cpu_seconds = self._cpu.run(_timed_lane, lanes, *data, *schedule)
        elapsed = time.perf_counter() - started
        # A thread that sleeps until a peer answers has not lost its processor to another process.
        cpu_seconds[0] = min(elapsed, cpu_seconds[0] + (self._watch[Watch.WAITED] - waited) / 1e9)
        throttle.observe(elapsed, cpu_seconds)


def _timed_lane(*arguments: Any) -> float:
    """Call `_run_lane`, and return the processor time that this thread spent on it."""
    started = time.thread_time()
    _run_lane(*arguments)
    return time.thread_time() - started


@kernel
def _run_lane(
    lane: int,
    counters: tuple[Counters, Counters],
    halves: tuple[Half, Half],
    cuts: tuple[_Cuts, _Cuts],
    watch: Indices,
    sizes: tuple[float, float],
    first_step: int,
    steps: int,
) -> None:
    """Do one thread's part of a burst: in each half step, take chunks until none is left.

    `lane` is the thread's own queue of chunks: see `work_stealing`. Lane 0 also does the exchanges,
    which count as one more chunk of the private lines.
    """
    of_private, of_shared = counters
    chunks, lanes = len(cuts[0].private) - 1, len(cuts[0].shared) - 1
    for phase in range(2 * steps):
        side, k = phase % 2, first_step + phase // 2
        half, (private, shared), size = halves[side], cuts[side], sizes[side]
        across, exchanging = halves[1 - side].shifted.offset, lane == 0
        chunk = claim(of_shared, lane, phase, lanes)
        while chunk >= 0:
            tiles = shared[chunk], shared[chunk + 1]
            multiply_tiles(*tiles, False, half.matrix, across, half.products)
            finish(of_shared)
            chunk = claim(of_shared, lane, phase, lanes)
        if exchanging:
            wait_for(of_shared, phase, lanes)
        going = not exchanging or post(half.ghosts, half.products, watch)

        done = 0
        while going:
            chunk = claim(of_private, lane, phase, chunks)
            if exchanging and (chunk < 0 or 2 * done * lanes >= chunks):
                going, exchanging = _update_shared(half, side == 1, size, k, watch), False
            if chunk < 0:
                break
            tiles = private[chunk], private[chunk + 1]
            lines = half.shifted, half.shifted.damping
            fused_half_step(*tiles, side == 1, half.matrix, across, *lines, size, k)
            finish(of_private)
            done += 1

        if lane == 0:
            if not (going and collect(half.ghosts, half.shifted.offset, ASSIGN, watch)):
                abandon(of_private)
                abandon(of_shared)
                return
            finish(of_private)
        if not wait_for(of_private, phase, chunks + 1):
            return


@inlined
def _update_shared(half: Half, dual: bool, size: float, k: int, watch: Indices) -> bool:
    """Add up the shared lines' products, update those lines, and send their new values."""
    if not collect(half.shared, half.products, ADD, watch):
        return False
    half_step(half.private, half.owned, dual, half.products, half.shifted, size, k)
    return post(half.shared, half.shifted.offset, watch)
