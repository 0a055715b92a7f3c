"""The threads of one shard.

These are plain threads that run kernels without the GIL. Numba's own pool is one per process, and
aborts the process after a fork or, on some installations, when two solves call it at once.
"""

import bisect
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise
from typing import Any, TypeVar

from cluster_pdlp.kernels.sparse import Sparse

T = TypeVar("T")

# Work is counted in nonzeros. Updating one vector entry moves about as many bytes as this many.
_WORK_PER_LINE = 4
# Waking a thread from Python takes about as long as this much work.
_WORK_PER_WAKE_UP = 100_000


def work(matrix: Sparse, start: int, stop: int) -> int:
    return int(matrix.starts[stop] - matrix.starts[start]) + _WORK_PER_LINE * (stop - start)


def even_cuts(matrix: Sparse, start: int, stop: int, pieces: int) -> list[int]:
    """The edges of `pieces` spans of equal work that cover the lines from `start` to `stop`."""
    total, lines = work(matrix, start, stop), range(start, stop)
    inner = [
        bisect.bisect_left(lines, total * piece // pieces, key=lambda i: work(matrix, start, i))
        for piece in range(1, pieces)
    ]
    return [start, *(start + cut for cut in inner), stop]


class Team:
    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._helpers = ThreadPoolExecutor(max(1, threads - 1), "cluster-pdlp-kernel")

    def spans(self, matrix: Sparse, start: int, stop: int) -> list[tuple[int, int]]:
        """One span of these lines for each thread that is worth waking."""
        pieces = max(1, min(self.threads, work(matrix, start, stop) // _WORK_PER_WAKE_UP))
        return list(pairwise(even_cuts(matrix, start, stop, pieces))) if stop > start else []

    def run(
        self, kernel: Callable[..., T], tasks: Sequence[tuple[Any, ...]], *common: Any
    ) -> list[T]:
        """Call `kernel(*task, *common)` for all tasks at once, the first on this thread."""
        if len(tasks) <= 1:
            return [kernel(*task, *common) for task in tasks]
        others = [self._helpers.submit(kernel, *task, *common) for task in tasks[1:]]
        try:
            return [kernel(*tasks[0], *common), *(other.result() for other in others)]
        except BaseException:
            wait(others)
            raise

    def close(self) -> None:
        self._helpers.shutdown()
