"""What every layout offers."""

from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.halpern.move import StepSizes
from cluster_pdlp.shard.halpern.working_axis import WorkingAxis


class Layout:
    """The working set's two axes, each of which can multiply by the matrix.

    A layout may also fuse steps: take many at once, in compiled code, with the very bits that
    `WorkingBlock.step` would give under the diagonal preconditioner and without a lag.
    """

    has_own_matrix = True  # or else its products overwrite those that the iterates have measured

    def __init__(self, columns: WorkingAxis, rows: WorkingAxis) -> None:
        self.columns, self.rows = columns, rows
        self.axes: dict[Kind, WorkingAxis] = {"column": columns, "row": rows}

    def run_fused(self, sizes: StepSizes, steps: range) -> bool:
        """Take the steps with these numbers in the epoch, or return False if it cannot."""
        return False
