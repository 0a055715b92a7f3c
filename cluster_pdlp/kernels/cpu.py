"""The CPU as a shard's device: a pool of threads.

These are plain threads that run kernels without the GIL. Numba's own pool is one per process, and
aborts the process after a fork or, on some installations, when two solves call it at once.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise
from typing import Any

from cluster_pdlp.kernels.device import Device, Spans, T, Work, even_cuts, line_work
from cluster_pdlp.kernels.records import Record, merge
from cluster_pdlp.kernels.threads.throttle import Throttle
from cluster_pdlp.kernels.vectors import inner
from cluster_pdlp.model.arrays import Floats
from cluster_pdlp.model.work import WORK_PER_WAKE_UP


class Cpu(Device):
    """A device that runs kernels on `threads` threads, of which the calling thread is the first."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.throttle = Throttle(threads)
        self._helpers = ThreadPoolExecutor(max(1, threads - 1), "cluster-pdlp-kernel")

    def spans(self, start: int, stop: int, work: Work = line_work) -> Spans:
        pieces = max(1, min(self.threads, (work(stop) - work(start)) // WORK_PER_WAKE_UP))
        return list(pairwise(even_cuts(work, start, stop, pieces))) if stop > start else []

    def run(
        self, kernel: Callable[..., T], tasks: Sequence[tuple[Any, ...]], *common: Any
    ) -> list[T]:
        if len(tasks) <= 1 or self.throttle.threads == 1:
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

    def reduce(
        self, empty: Record, kernel: Callable[..., Record], spans: Spans, *common: Any
    ) -> Record:
        return merge(self.run(kernel, spans, *common) or [empty])

    def inner(self, a: Floats, b: Floats) -> float:
        # BLAS's threads would change the rounding, and fight the kernels'.
        return sum(self.run(inner, self.spans(0, len(a)), a, b), 0.0)

    def close(self) -> None:
        self._helpers.shutdown()
