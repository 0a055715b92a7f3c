"""The three conditions for a restart, which all methods share but for their constants."""

from typing import NamedTuple, Protocol


class Epoch(Protocol):
    steps: int
    first_error: float
    previous_error: float
    error: float


class Restarts(NamedTuple):
    sufficient_decay: float
    necessary_decay: float
    longest_epoch: float  # as a part of all iterations so far

    def due(self, epoch: Epoch, iterations: int) -> bool:
        return (
            epoch.error <= self.sufficient_decay * epoch.first_error
            or epoch.previous_error < epoch.error <= self.necessary_decay * epoch.first_error
            or epoch.steps >= self.longest_epoch * iterations
        )
