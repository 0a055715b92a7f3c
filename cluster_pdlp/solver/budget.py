"""The limits of a solve, and bursts short enough to honour them."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Status

_BURST_SECONDS = 0.25


class Budget:
    def __init__(
        self, options: Options, interrupted: Callable[[], bool], iterations: int, seconds: float
    ) -> None:
        """`iterations` and `seconds` are what earlier runs have spent."""
        self.iterations = iterations
        self._started = time.perf_counter() - seconds
        self._time_limit = math.inf if options.time_limit is None else options.time_limit
        self._iteration_limit = options.iteration_limit
        self._interrupted = interrupted
        self._affordable = 1

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def exhausted(self) -> Status | None:
        if self._interrupted():
            return Status.INTERRUPTED
        if self.allowed(1) < 1:
            return Status.ITERATION_LIMIT
        if self.seconds >= self._time_limit:
            return Status.TIME_LIMIT
        return None

    def allowed(self, steps: int) -> int:
        """How many of `steps` the iteration limit allows."""
        if self._iteration_limit is None:
            return steps
        return min(steps, self._iteration_limit - self.iterations)

    @property
    def affordable(self) -> int:
        """The longest burst after which a time limit or an interrupt is still noticed promptly."""
        return self._affordable

    @contextmanager
    def spending(self, steps: int) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.iterations += steps
        fitting = int(steps * _BURST_SECONDS / (time.perf_counter() - started))
        # A short burst is mostly overhead, so it says little about a longer one.
        self._affordable = max(1, fitting, self._affordable if fitting > steps else 1)
