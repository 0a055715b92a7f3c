"""The threads of one shard.

These are plain threads that run kernels without the GIL. Numba's own pool is one per process, and
aborts the process after a fork or, on some installations, when two solves call it at once.
"""

import bisect
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from cluster_pdlp.kernels.records import Record, merge
from cluster_pdlp.kernels.throttle import Crowding
from cluster_pdlp.model.arrays import Floats, Vector

T = TypeVar("T")
Spans = list[tuple[int, int]]
# The work in the items before a given one, in units of one nonzero's.
Work = Callable[[int], int]

WORK_PER_LINE = 4  # updating one vector entry takes about as long as this many nonzeros
_WORK_PER_WAKE_UP = 100_000  # and waking a thread from Python as long as this many


def even_cuts(work: Work, start: int, stop: int, pieces: int) -> list[int]:
    """The edges of `pieces` spans of equal work that cover the items from `start` to `stop`."""
    done, total = work(start), work(stop) - work(start)
    shares = (done + total * piece // pieces for piece in range(1, pieces))
    return [start, *(bisect.bisect_left(range(stop), at, start, key=work) for at in shares), stop]


class Team:
    """A shard computes through this alone, so that a GPU can take its place."""

    xp: Any = np  # makes the arrays. NumPy's other functions hand a GPU's arrays on to CuPy
    step_types: tuple[DTypeLike, DTypeLike] = np.float32, np.float64  # the quick and the precise

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.crowding = Crowding(threads)
        self._helpers = ThreadPoolExecutor(max(1, threads - 1), "cluster-pdlp-kernel")

    def spans(self, start: int, stop: int, work: Work = lambda line: WORK_PER_LINE * line) -> Spans:
        """One span of these items for each thread that is worth waking."""
        pieces = max(1, min(self.threads, (work(stop) - work(start)) // _WORK_PER_WAKE_UP))
        return list(pairwise(even_cuts(work, start, stop, pieces))) if stop > start else []

    def run(
        self, kernel: Callable[..., T], tasks: Sequence[tuple[Any, ...]], *common: Any
    ) -> list[T]:
        """Call `kernel(*task, *common)` for all tasks at once, the first on this thread."""
        if len(tasks) <= 1 or self.crowding.threads == 1:
            return [kernel(*task, *common) for task in tasks]
        others = [self._helpers.submit(kernel, *task, *common) for task in tasks[1:]]
        try:
            results = [kernel(*tasks[0], *common)]
            for task, other in zip(tasks[1:], others, strict=True):
                # If no helper has woken by now, waiting for one would be slower.
                results.append(kernel(*task, *common) if other.cancel() else other.result())
            return results
        except BaseException:
            wait(others)
            raise

    def share(
        self, work: int, kernel: Callable[..., T], tasks: Sequence[tuple[Any, ...]], *common: Any
    ) -> list[T]:
        """As `run`, but on this thread alone if `work` is too little for more."""
        if work > _WORK_PER_WAKE_UP:
            return self.run(kernel, tasks, *common)
        return [kernel(*task, *common) for task in tasks]

    def reduce(
        self, empty: Record, kernel: Callable[..., Record], spans: Spans, *common: Any
    ) -> Record:
        """The merged records of all spans, to be read only after a `fetch`."""
        return merge(self.run(kernel, spans, *common) or [empty])

    def inner(self, a: Floats, b: Floats) -> float:
        """aᵀb, likewise. BLAS's threads would change the rounding, and fight the kernels'."""
        return float(np.einsum("i,i", a, b, dtype=np.float64))

    # These cost nothing on a CPU.

    def active(self) -> AbstractContextManager[None]:
        return nullcontext()

    def fetch(self, answer: T) -> T:
        """Bring all results within these tuples and lists to the host, in one copy."""
        return answer

    def to_host(self, array: T) -> T:
        return array

    def filling(self, vectors: Sequence[Vector]) -> AbstractContextManager[Sequence[Vector]]:
        """Gives vectors on the host, whose entries these have afterwards."""
        return nullcontext(vectors)

    def close(self) -> None:
        self._helpers.shutdown()
