"""How threads share out the phases of a burst, its half steps, without returning to Python.

Each phase is cut into chunks, and each thread has a queue of them, called its lane. A thread takes
chunks from its own lane, which keeps them in its cache, and then from the others, which covers for
a slow thread. A phase starts when all chunks of the one before are finished. No result depends on
who did what.
"""

import numpy as np
from numpy.typing import NDArray

from cluster_pdlp.jit import inlined
from cluster_pdlp.kernels.threads.atomics import add, compare_and_swap, load, yield_processor

# Row `lane` counts the chunks taken from that lane, and the last row counts all that are finished.
Counters = NDArray[np.int64]

_ROW_WIDTH = 16  # two cache lines, which the processor fetches as a pair
_SPINS_BEFORE_YIELDING = 20_000
_ABANDONED = 1 << 60


def new_counters(lanes: int) -> Counters:
    return np.zeros((lanes + 1, _ROW_WIDTH), np.int64)


@inlined
def claim(counters: Counters, lane: int, phase: int, chunks: int) -> int:
    """Take a chunk of `phase` for the thread of `lane`. Returns it, or -1 if none is left."""
    lanes = len(counters) - 1
    per_lane = chunks // lanes
    for offset in range(lanes):
        source = (lane + offset) % lanes
        while True:
            taken = load(counters[source])
            if taken >= (phase + 1) * per_lane:
                break
            if compare_and_swap(counters[source], taken, taken + 1):
                return source * per_lane + taken - phase * per_lane
    return -1


@inlined
def finish(counters: Counters) -> None:
    """Count one more chunk as finished."""
    add(counters[-1], 1)


@inlined
def abandon(counters: Counters) -> None:
    """Count all chunks of all phases as taken and finished, which lets every thread end."""
    for row in range(len(counters)):
        add(counters[row], _ABANDONED)


@inlined
def wait_for(counters: Counters, phase: int, chunks: int) -> bool:
    """Spin until all `chunks` chunks of `phase` are finished, and return False if abandoned."""
    spins = 0
    while load(counters[-1]) < (phase + 1) * chunks:
        spins += 1
        if spins > _SPINS_BEFORE_YIELDING:
            yield_processor()
    return load(counters[-1]) < _ABANDONED
