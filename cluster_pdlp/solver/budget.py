"""The limits of a solve, the time of each stage, and bursts short enough to honour the limits."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum

from cluster_pdlp.jit import COMPILE_TIMER
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Stage, Status

_BURST_SECONDS = 0.25


class StageName(StrEnum):
    """What a result lists in `stages`. Results and checkpoints store these values."""

    CUTTING = "cutting"
    SCALING = "scaling"
    HALPERN = "halpern"
    PDLP = "pdlp"
    CUPDLP = "cupdlp"
    POLISHING = "polishing"
    FEASIBILITY_PROBE = "feasibility probe"
    FEASIBILITY_TEST = "feasibility test"
    PRESOLVE = "presolve"
    POSTSOLVE = "postsolve"
    INTERIOR_POINT = "interior point"
    COLD_INTERIOR_POINT = "interior point, cold"
    CROSSOVER = "crossover"
    SIMPLEX = "simplex"
    ACTIVE_SET = "active set"


@dataclass(frozen=True)
class Spent:
    """The iterations and the time that a job has used, over all its stages and runs."""

    iterations: int = 0  # first-order ones
    stages: tuple[Stage, ...] = ()

    @property
    def seconds(self) -> float:
        return sum(stage.seconds for stage in self.stages)

    def includes(self, name: StageName) -> bool:
        """Whether the stage of this name has ever been entered."""
        return any(stage.name == name for stage in self.stages)


class Budget:
    """Counts iterations and time on from `spent`, and says when they must stop.

    Its clock stands still while `compile_seconds` grows, which by default is this process's total.
    """

    def __init__(
        self,
        options: Options,
        interrupted: Callable[[], bool],
        spent: Spent,
        compile_seconds: Callable[[], float] = COMPILE_TIMER.seconds,
    ) -> None:
        self._compile_seconds = compile_seconds
        self.iterations = spent.iterations
        self._stages = {stage.name: stage for stage in spent.stages}
        self._stage, self._entered = "", self._now()
        self._started = self._entered - spent.seconds
        self._time_limit = math.inf if options.time_limit is None else options.time_limit
        self._iteration_limit = options.iteration_limit
        self._interrupted = interrupted
        self._fixed_burst, self._longest_burst = options.tuning.longest_burst, 1

    def _now(self) -> float:
        return time.perf_counter() - self._compile_seconds()

    @property
    def seconds(self) -> float:
        return self._now() - self._started

    @property
    def seconds_left(self) -> float:
        return self._time_limit - self.seconds

    def out_of_time(self) -> bool:
        """Whether the time limit has passed or the user has interrupted."""
        return self._interrupted() or self.seconds_left <= 0

    def exhausted(self) -> Status | None:
        """The status with which the iterations must stop now, or None if they may go on."""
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

    def enter(self, stage: StageName) -> None:
        """Count the time from now on towards `stage`."""
        self.charge(0)
        self._stage = stage.value

    def charge(self, iterations: int) -> None:
        """Count the time so far, and these iterations of any kind, towards the current stage."""
        if self._stage:
            now, earlier = self._now(), self._stages.get(self._stage, Stage(self._stage))
            self._stages[self._stage] = Stage(
                self._stage, earlier.seconds + now - self._entered, earlier.iterations + iterations
            )
            self._entered = now

    def spent(self) -> Spent:
        """The job's totals up to this moment."""
        self.charge(0)
        return Spent(self.iterations, tuple(self._stages.values()))

    @property
    def longest_burst(self) -> int:
        """The most steps after which a time limit or an interrupt is still noticed promptly."""
        return self._fixed_burst or self._longest_burst

    @contextmanager
    def burst(self, steps: int) -> Iterator[None]:
        """Count the `steps` that are taken within the context, and learn how long they take."""
        started, compiled = time.perf_counter(), self._compile_seconds()
        yield
        self.iterations += steps
        self.charge(steps)
        if self._compile_seconds() > compiled:
            return  # some shards may have stepped meanwhile, so the steps' own time is unknown
        fitting = int(steps * _BURST_SECONDS / (time.perf_counter() - started))
        # A short burst is mostly overhead, so it says little about a longer one.
        self._longest_burst = max(1, fitting, self._longest_burst if fitting > steps else 1)
