"""One shard's part of the best point so far, which a solve returns when it ends."""

from cluster_pdlp.model.instance import KINDS
from cluster_pdlp.shard.iterates import Iterates, Statistics


class BestPoint:
    """A copy of x and y from the main run's `iterates`. The driver decides which point is best."""

    def __init__(self, iterates: Iterates) -> None:
        self._iterates = iterates
        block = iterates.block
        self.vectors = {kind: block.device.xp.zeros(block.axis(kind).owned) for kind in KINDS}

    def save(self) -> None:
        """Keep the main run's candidate as the best point."""
        for kind, best in self.vectors.items():
            best[:] = self._iterates.point(kind)

    def load(self) -> Statistics:
        """Make the best point the main run's candidate, and return its objectives and residuals."""
        for kind, best in self.vectors.items():
            self._iterates.point(kind)[:] = best
        return self._iterates.measure()
