"""What a shard computes on: the interface that a CPU's threads and a GPU share."""

import bisect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import numpy as np

from cluster_pdlp.kernels.records import Record
from cluster_pdlp.model.arrays import Floats
from cluster_pdlp.model.work import WORK_PER_LINE

T = TypeVar("T")
Spans = list[tuple[int, int]]
# Gives the total work of the items before a given one.
Work = Callable[[int], int]


def even_cuts(work: Work, start: int, stop: int, pieces: int) -> list[int]:
    """The edges of `pieces` spans of equal work that cover the items from `start` to `stop`."""
    done, total = work(start), work(stop) - work(start)
    shares = (done + total * piece // pieces for piece in range(1, pieces))
    return [start, *(bisect.bisect_left(range(stop), at, start, key=work) for at in shares), stop]


def line_work(line: int) -> int:
    """The work of updating a vector's entries before `line`."""
    return WORK_PER_LINE * line


class Device(ABC):
    """Runs kernels and makes arrays for one shard, which computes in no other way.

    Its memory is the host's, unless a subclass says how to move between the two.
    """

    xp: Any = np  # or CuPy, to make arrays. NumPy's other functions pass GPU arrays on to CuPy

    @abstractmethod
    def spans(self, start: int, stop: int, work: Work = line_work) -> Spans:
        """Cut the items from `start` to `stop` into the spans that are worth running at once."""

    @abstractmethod
    def run(
        self, kernel: Callable[..., T], tasks: Sequence[tuple[Any, ...]], *common: Any
    ) -> list[T]:
        """Call `kernel(*task, *common)` for each task. Only a CPU returns the results."""

    @abstractmethod
    def reduce(
        self, empty: Record, kernel: Callable[..., Record], spans: Spans, *common: Any
    ) -> Record:
        """Run `kernel` on each span and merge its records. `fetch` the result to read it.

        `empty` is a record of the kernel's type, and is the result if there are no spans.
        """

    @abstractmethod
    def inner(self, a: Floats, b: Floats) -> float:
        """Compute aᵀb in double precision. `fetch` the result to read it."""

    def active(self) -> AbstractContextManager[None]:
        """Return the context within which the calling thread may use this device."""
        return nullcontext()

    def fetch(self, answer: T) -> T:
        """Return `answer` with the results of `reduce` and `inner` in it brought to the host.

        They may lie within nested tuples and lists.
        """
        return answer

    def upload(self, array: T) -> T:
        """Return a host's `array` in this device's memory, copying it only to a GPU."""
        return array

    def to_host(self, array: T) -> T:
        """Return `array` in the host's memory, copying it only if it is on a GPU."""
        return array

    def filling(self, vectors: Sequence[Floats]) -> AbstractContextManager[Sequence[Floats]]:
        """Yield host vectors to fill, whose entries are in `vectors` once the context ends."""
        return nullcontext(vectors)

    @abstractmethod
    def close(self) -> None:
        """Release the device's threads or memory."""
