"""The limits of a solve, and bursts short enough to honour them."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Stage, Status

_BURST_SECONDS = 0.25


@dataclass(frozen=True)
class Spent:
    """By all earlier stages and runs of a job."""

    iterations: int = 0  # first-order ones
    stages: tuple[Stage, ...] = ()

    @property
    def seconds(self) -> float:
        return sum(stage.seconds for stage in self.stages)


class Budget:
    """Time counts towards the stage last entered."""

    def __init__(self, options: Options, interrupted: Callable[[], bool], spent: Spent) -> None:
        self.iterations = spent.iterations
        self._stages = {stage.name: stage for stage in spent.stages}
        self._stage, self._entered = "", time.perf_counter()
        self._started = self._entered - spent.seconds
        self._time_limit = math.inf if options.time_limit is None else options.time_limit
        self._iteration_limit = options.iteration_limit
        self._interrupted = interrupted
        self._affordable = 1

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def seconds_left(self) -> float:
        return self._time_limit - self.seconds

    def out_of_time(self) -> bool:
        return self._interrupted() or self.seconds_left <= 0

    def enter(self, stage: str) -> None:
        self.charge(0)
        self._stage = stage

    def charge(self, iterations: int) -> None:
        """Count the time so far, and these iterations of any kind, towards the current stage."""
        if self._stage:
            now, earlier = time.perf_counter(), self._stages.get(self._stage, Stage(self._stage))
            self._stages[self._stage] = Stage(
                self._stage, earlier.seconds + now - self._entered, earlier.iterations + iterations
            )
            self._entered = now

    def spent(self) -> Spent:
        self.charge(0)
        return Spent(self.iterations, tuple(self._stages.values()))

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
        self.charge(steps)
        fitting = int(steps * _BURST_SECONDS / (time.perf_counter() - started))
        # A short burst is mostly overhead, so it says little about a longer one.
        self._affordable = max(1, fitting, self._affordable if fitting > steps else 1)
