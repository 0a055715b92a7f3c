"""A result's `load_seconds`."""

import time
from collections.abc import Callable
from dataclasses import replace

from cluster_pdlp.jit import COMPILE_TIMER
from cluster_pdlp.solver.outcome import Outcome


class LoadTimer:
    """Measures the time before the stages: since its construction, or since they last failed."""

    def __init__(self) -> None:
        self._started = time.perf_counter()

    def add_load_seconds(self, stages: Callable[[], Outcome]) -> Outcome:
        """Run `stages`, and set `load_seconds` to the time before them plus their compiling."""
        load_seconds, compiled = time.perf_counter() - self._started, _compile_seconds()
        try:
            outcome = stages()
        finally:
            self._started = time.perf_counter()
        load_seconds += _compile_seconds() - compiled
        return replace(outcome, summary=replace(outcome.summary, load_seconds=load_seconds))


def _compile_seconds() -> float:
    return COMPILE_TIMER.seconds() + COMPILE_TIMER.remote_seconds
