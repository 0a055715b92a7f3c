"""The reflected Halpern PDHG step (Lu, Peng and Yang, cuPDLPx, arXiv 2507.14051)."""

from cluster_pdlp.kernels.steps.halpern import AxisMove
from cluster_pdlp.shard.halpern.lag import WorkingLag
from cluster_pdlp.shard.halpern.layouts.layout import Layout
from cluster_pdlp.shard.halpern.move import Move, StepSizes
from cluster_pdlp.shard.halpern.preconditioner import Preconditioner


class WorkingBlock:
    """Takes steps on the working set's lines, which are scaled and shifted to the origin.

    The `layout` multiplies by the matrix. A step's other phases are the `preconditioner` and, if Q
    couples columns, the `lag`. Each of them is applied in every step.
    """

    def __init__(
        self, layout: Layout, preconditioner: Preconditioner, lag: WorkingLag | None
    ) -> None:
        self.layout, self.preconditioner, self.lag = layout, preconditioner, lag
        self.columns, self.rows, self.axes = layout.columns, layout.rows, layout.axes

    def step(self, sizes: StepSizes, k: int, recording: bool = False) -> tuple[AxisMove, AxisMove]:
        """Take step `k` of the epoch that began at z⁰ = (x⁰, y⁰), for the rows l ≤ Ax ≤ u.

        A step that is `recording` also keeps its candidate (x̂, ŷ), and returns both axes' moves.
        """
        columns, rows = self.columns, self.rows
        x_reflected, y = columns.shifted.offset, rows.shifted.offset

        # x̂ = clip(x − τ (c − Aᵀy)), and x̄ = 2x̂ − x.
        columns.multiply(y, out=columns.candidates)
        primal = columns.update(sizes.primal, k, recording)

        # ŷ = clip(0, y + σ (l − Ax̄), y + σ (u − Ax̄)), and ȳ = 2ŷ − y.
        rows.multiply(x_reflected, out=rows.candidates)
        self.preconditioner.apply(sizes, k, recording)
        dual = rows.update(sizes.dual, k, recording)

        # Each update has also taken its half of Halpern's average, z⁰ + (k + 1) / (k + 2) (z̄ − z⁰).
        if self.lag:
            self.lag.apply(sizes, k, recording)
        return primal, dual

    def run(self, sizes: StepSizes, steps: range) -> None:
        """Take the steps with these numbers in the epoch, as fast as the layout can."""
        plain = self.preconditioner.is_diagonal and not self.lag
        if not (plain and self.layout.run_fused(sizes, steps)):
            for k in steps:
                self.step(sizes, k)

    def recorded_step(self, sizes: StepSizes, k: int) -> Move:
        """Take step `k` of the epoch, keep its candidate and return its move.

        The move is in the norm of the lines' own steps, which says nothing under the metric.
        """
        columns, rows = self.columns, self.rows
        primal, dual = self.step(sizes, k, recording=True)
        columns.halo.broadcast(columns.moves)
        changes = rows.owned(rows.product(columns.moves))
        move = Move(primal, dual, rows.device.inner(rows.owned(rows.moves), changes))
        self.preconditioner.finish_candidate()
        return self.lag.measure(move) if self.lag else move
