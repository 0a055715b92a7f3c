"""One sequence of iterates on a shard, with the vectors of the method that moves them."""

from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.shard.iterates import Iterates, Statistics
from cluster_pdlp.shard.pdlp.online import OnlineSettings
from cluster_pdlp.shard.pdlp.steps import AdaptiveSteps


class Run:
    """A point that can be measured at once, and can take steps once a method is chosen for it.

    `spare_bytes` is the memory that the method's packed copy of the matrix may take.
    """

    def __init__(self, iterates: Iterates, spare_bytes: int) -> None:
        self.iterates = iterates
        self.steps: HalpernSteps | AdaptiveSteps | None = None
        self.given_ray: Vector | None = None  # the owned entries of one from a direct method
        self._spare_bytes = spare_bytes

    def use_halpern_steps(self, double_precision: bool) -> None:
        """Take Halpern steps in this precision. A run that takes them already keeps its state."""
        if not isinstance(self.steps, HalpernSteps):
            self.steps = HalpernSteps(self.iterates, self._spare_bytes)
        self.steps.set_precision(double_precision)

    def use_adaptive_steps(self, online: OnlineSettings | None) -> None:
        """Take PDLP's adaptive steps, with online preconditioning if it has settings."""
        self.steps = AdaptiveSteps(self.iterates, online)

    def measure(self) -> Statistics:
        """Evaluate the candidate's objectives and residuals on this run's problem."""
        return self.iterates.measure()

    def lagging_residual(self) -> float:
        """The soft rows' largest part in a relative dual residual, as last measured."""
        return self.iterates.lagging_residual()

    def restart(self, measured: bool = False) -> None:
        """Begin an epoch at the candidate, reusing its products if it was just `measured`."""
        if not measured:
            self.iterates.settle()
        self.iterates.restart()
        if isinstance(self.steps, HalpernSteps):
            self.steps.restart(measured)
        elif self.steps:
            self.steps.restart()

    def discard_epoch(self) -> None:
        """Begin again at the iterates' anchor."""
        for side in (self.iterates.primal, self.iterates.dual):
            side.candidate[:] = side.anchor
        self.restart()

    def free_working_block(self) -> None:
        """Free the memory that only Halpern steps need. The next step takes it again."""
        if isinstance(self.steps, HalpernSteps):
            self.steps.park()

    def reset(self) -> None:
        """Drop the method and the anchor, and keep the candidate."""
        self.steps = None
        self.iterates.reset()

    def checkpoint_vectors(self, kind: Kind) -> dict[str, Vector]:
        """The owned entries of the vectors that later steps depend on, by their stored names."""
        assert self.steps
        return self.iterates.checkpoint_vectors(kind) | self.steps.checkpoint_vectors(kind)
