"""How fast the error has been falling: whether a run has stalled, or is about to end."""

import math
from dataclasses import dataclass, field

_EARLIEST_STALL = 10_000  # iterations
_PROGRESS = 0.5  # the factor by which the error must fall to count as progress
_LEAST_ERROR = 1e-30  # which keeps the record short


@dataclass
class Convergence:
    """The iterations of a run at which its error halved, and the errors that it then had."""

    iterations: list[int] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)  # relative, to be compared with `tol`

    @property
    def last_progress(self) -> int:
        """The iteration at which the error last halved."""
        return self.iterations[-1] if self.iterations else 0

    def record(self, iteration: int, error: float) -> None:
        """Note the error at a check."""
        if (error := max(error, _LEAST_ERROR)) < _PROGRESS * self._error_at(iteration):
            self.iterations.append(iteration)
            self.errors.append(error)

    def stalled(self, iteration: int, growth: float = 2.0) -> bool:
        """Whether a long run's iterations have grown by `growth` since the error last halved."""
        return iteration >= max(_EARLIEST_STALL, growth * self.last_progress)

    def steps_to_go(self, iteration: int, tol: float) -> float:
        """In how many steps the error would reach `tol`, at its rate in the run's second half."""
        halfway, error = self._error_at(iteration // 2), self._error_at(iteration)
        if not error < halfway < math.inf:
            return math.inf
        return iteration / 2 * math.log(error / tol) / math.log(halfway / error)

    def _error_at(self, iteration: int) -> float:
        reached = zip(self.iterations, self.errors, strict=True)
        return min((error for at, error in reached if at <= iteration), default=math.inf)
