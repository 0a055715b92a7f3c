"""A step's preconditioner, which sets each line's step size and may also couple the rows."""

from abc import ABC, abstractmethod

from cluster_pdlp.kernels.steps import weights
from cluster_pdlp.shard.halpern.lag import WorkingLag
from cluster_pdlp.shard.halpern.layouts.layout import Layout
from cluster_pdlp.shard.halpern.move import StepSizes

LEAST_NORM = 0.01  # stands in for the norm of a line that has lost nearly all its entries


class Preconditioner(ABC):
    """Keeps the norm of the preconditioned matrix at or below 1, on the axes of any `layout`."""

    is_diagonal = False  # if so, `apply` does nothing, and a layout may fuse the steps

    def __init__(self, layout: Layout, lag: WorkingLag | None) -> None:
        self.columns, self.rows, self.lag = layout.columns, layout.rows, lag

    @abstractmethod
    def set_up(self) -> None:
        """Prepare the steps of a new epoch.

        The bounds have been shifted anew only if the restart came at a full check.
        """

    def take_sizes(self, sizes: StepSizes) -> None:
        """Get ready for steps of these `sizes`, which stay the same within an epoch."""
        self.columns.set_damping(sizes.primal)
        self.rows.set_damping(sizes.dual)

    @abstractmethod
    def apply(self, sizes: StepSizes, k: int, recording: bool) -> None:
        """In step `k` of the epoch, replace the rows' products Ax̄ by what they step along."""

    def finish_candidate(self) -> None:
        """Correct the candidate of a recorded step."""


class Diagonal(Preconditioner):
    """Gives each column the step p / |A|ᵀq and each row q / |A|p, for their weights p and q.

    By Schur's test, any positive weights keep the norm at or below 1. Weights in proportion to the
    distance that is left make that distance the least in the norm of the steps, which bounds the
    number of iterations.
    """

    is_diagonal = True

    def set_up(self) -> None:
        for axis, across in ((self.columns, self.rows), (self.rows, self.columns)):
            across.halo.broadcast(across.weights)
            axis.multiply(across.weights, axis.shifted.step, magnitudes=True)
            if self.lag and axis is self.columns:
                self.lag.add_norms(axis.shifted.step)
            norms = axis.weights, LEAST_NORM, axis.shifted.step
            axis.device.run(weights.steps_from_norms, axis.spans, *norms)

    def apply(self, sizes: StepSizes, k: int, recording: bool) -> None:
        pass
