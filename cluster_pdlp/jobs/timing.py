"""A result's `load_seconds`."""

import time
from collections.abc import Callable
from dataclasses import replace

from cluster_pdlp.solver.request import Outcome


class LoadTimer:
    """Measures the time before the stages: since its construction, or since they last failed."""

    def __init__(self) -> None:
        self._started = time.perf_counter()

    def add_load_seconds(self, stages: Callable[[], Outcome]) -> Outcome:
        """Run `stages`, and return their outcome with the time until now as its `load_seconds`."""
        load_seconds = time.perf_counter() - self._started
        try:
            outcome = stages()
        finally:
            self._started = time.perf_counter()
        return replace(outcome, summary=replace(outcome.summary, load_seconds=load_seconds))
