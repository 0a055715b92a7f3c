"""How many threads are worth running, given what else runs on the machine.

A thread that loses its processor in the middle of a chunk holds up all the others, so on a busy
machine fewer threads are faster. The number changes no result.
"""

import time

_SHORTEST_SAMPLE = 0.03  # seconds
_TOLERATED_LOSS = 0.35  # processors' worth of time that the threads may lose in all
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.05, 3.0  # seconds before trying all threads again


class Throttle:
    """Lowers the number of threads for a while when other processes take their processors."""

    def __init__(self, threads: int) -> None:
        self._threads = self._fewer = threads
        self._until, self._pause = 0.0, _SHORTEST_PAUSE
        self._elapsed = self._used = self._lost = 0.0

    @property
    def threads(self) -> int:
        """How many threads to run now."""
        return self._fewer if time.monotonic() < self._until else self._threads

    def observe(self, elapsed: float, cpu_seconds: list[float]) -> None:
        """Record a burst's `elapsed` time and its threads' CPU times, and throttle if need be."""
        if len(cpu_seconds) == 1:
            return
        self._elapsed += elapsed
        self._used += sum(cpu_seconds)
        self._lost += len(cpu_seconds) * elapsed - sum(cpu_seconds)
        if self._elapsed < _SHORTEST_SAMPLE:
            return
        if self._lost > _TOLERATED_LOSS * self._elapsed:
            self._fewer = max(1, int(self._used / self._elapsed))
            self._until = time.monotonic() + self._pause
            self._pause = min(_LONGEST_PAUSE, 2 * self._pause)
        elif self.threads == self._threads:
            self._pause = _SHORTEST_PAUSE
        self._elapsed = self._used = self._lost = 0.0
