"""The three conditions for a restart, which all methods share but for their constants."""

from typing import NamedTuple, Protocol


class Epoch(Protocol):
    """The steps since the last restart, and the errors at its start and its last two checks."""

    steps: int
    first_error: float
    previous_error: float
    error: float


class Restarts(NamedTuple):
    """The constants of PDLP's restart rule."""

    sufficient_decay: float  # as a part of the epoch's first error
    necessary_decay: float  # likewise
    longest_epoch: float  # as a part of all iterations so far

    def due(self, epoch: Epoch, iterations: int) -> bool:
        """Whether the error has fallen far, has fallen and turned, or the epoch is too long."""
        return (
            epoch.error <= self.sufficient_decay * epoch.first_error
            or epoch.previous_error < epoch.error <= self.necessary_decay * epoch.first_error
            or epoch.steps >= self.longest_epoch * iterations
        )
