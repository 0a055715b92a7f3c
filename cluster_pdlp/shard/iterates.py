"""One shard's part of the Halpern iteration."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cluster_pdlp.kernels import halpern
from cluster_pdlp.kernels.burst import BurstRunner
from cluster_pdlp.kernels.lines import SlicedLines
from cluster_pdlp.kernels.sparse import PRODUCT
from cluster_pdlp.kernels.statistics import AxisStatistics, column_statistics, row_statistics
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.block import Axis, Block, allowed
from cluster_pdlp.shard.records import merge


class StepSizes(NamedTuple):
    primal: float
    dual: float


class Statistics(NamedTuple):
    columns: AxisStatistics
    rows: AxisStatistics


class _Half(NamedTuple):
    """What differs between the primal and the dual half of a step."""

    axis: Axis
    state: halpern.Primal | halpern.Dual
    reads: Vector
    writes: Vector
    products: Vector
    fused: Callable[..., None]
    recorded: Callable[..., None]


class Iterates:
    """Starts at the candidate x̂ = clip(0), ŷ = 0. Call `restart` before the first step."""

    def __init__(self, block: Block, scaled_as: "Iterates | None" = None) -> None:
        self.block = block
        rows, columns = block.rows, block.columns
        self.primal: halpern.Primal = halpern.Primal(
            block.cost,
            columns.lower,
            columns.upper,
            step_factor=scaled_as.primal.step_factor if scaled_as else np.ones(columns.owned),
            anchor=np.zeros(columns.owned),
            reflected=np.zeros(columns.size),
            candidate=np.zeros(columns.size),
        )
        self.dual: halpern.Dual = halpern.Dual(
            rows.lower,
            rows.upper,
            step_factor=scaled_as.dual.step_factor if scaled_as else np.ones(rows.owned),
            anchor=np.zeros(rows.owned),
            current=np.zeros(rows.size),
            candidate=np.zeros(rows.size),
            move=np.zeros(rows.owned),
        )
        self.x = self.primal.candidate[: columns.owned]
        self.y = self.dual.candidate[: rows.owned]
        # `measure` fills these two. In between, the first is scratch for Aᵀy.
        self.reduced_costs = np.zeros(columns.size)
        self.activities = np.zeros(rows.size)
        self._reflected_activities = np.zeros(rows.size)
        self._steps = 0  # since the last restart

        x_bar, y = self.primal.reflected, self.dual.current
        self._halves = (
            _Half(
                columns,
                self.primal,
                reads=y,
                writes=x_bar,
                products=self.reduced_costs,
                fused=halpern.primal_step,
                recorded=halpern.recorded_primal_step,
            ),
            _Half(
                rows,
                self.dual,
                reads=x_bar,
                writes=y,
                products=self._reflected_activities,
                fused=halpern.dual_step,
                recorded=halpern.recorded_dual_step,
            ),
        )
        self._burst = None
        isolated = not (rows.halo or columns.halo)
        if (
            isolated
            and isinstance(columns.lines, SlicedLines)
            and isinstance(rows.lines, SlicedLines)
        ):
            self._burst = BurstRunner(rows.team, columns.lines, rows.lines)
        self.project()

    def project(self) -> None:
        """Move the candidate within the column bounds, and to the signs that the rows allow."""
        self.x.clip(self.primal.lower, self.primal.upper, out=self.x)
        self.y[:] = allowed(self.y, self.dual.lower, self.dual.upper)

    def restart(self) -> None:
        """Make the candidate the anchor and the current point."""
        for half, candidate in zip(self._halves, (self.x, self.y), strict=True):
            half.state.anchor[:] = half.writes[: half.axis.owned] = candidate
            half.axis.halo.broadcast(half.writes)
        self.dual.move[:] = 0.0
        self._steps = 0

    def advance(self, steps: int, sizes: StepSizes) -> None:
        span = range(self._steps, self._steps + steps)
        self._steps += steps
        if self._burst:
            self._burst.run(self.primal, self.dual, sizes, span)
        else:
            for k in span:
                for half, size in zip(self._halves, sizes, strict=True):
                    _exchanging_half_step(half, size, k)

    def recorded_step(self, sizes: StepSizes) -> None:
        """One step that sets the candidate."""
        for half, size in zip(self._halves, sizes, strict=True):
            axis, run = half.axis, half.axis.team.run
            axis.lines.fold(PRODUCT, half.reads, half.products)
            axis.halo.reduce(half.products)
            run(half.recorded, axis.owned_spans, half.products, half.state, size, self._steps)
            axis.halo.broadcast(half.writes)
        self._steps += 1

    def measure(self, near_bounds_only: bool) -> Statistics:
        """Evaluate the candidate on this block's problem."""
        block, run = self.block, self.block.rows.team.run
        block.multiply(block.columns, self.dual.candidate, self.reduced_costs)
        block.multiply(block.rows, self.primal.candidate, self.activities)
        products = self.reduced_costs, near_bounds_only
        columns = run(column_statistics, block.columns.owned_spans, self.primal, *products)
        activities = self.activities, self._reflected_activities
        rows = run(row_statistics, block.rows.owned_spans, self.dual, *activities)
        return Statistics(merge(columns or [AxisStatistics()]), merge(rows or [AxisStatistics()]))

    def point(self, kind: Kind) -> Vector:
        return self.y if kind == "row" else self.x

    def state(self, kind: Kind) -> dict[str, Vector]:
        """The owned entries of all vectors that later steps depend on, by their stored names."""
        half = self._halves[kind == "row"]
        return {
            "step_factor": half.state.step_factor,
            "anchor": half.state.anchor,
            "current" if kind == "row" else "reflected": half.writes[: half.axis.owned],
        }

    def resume(self, steps: int) -> None:
        """Go on from a refilled `state`, `steps` after a restart."""
        for half in self._halves:
            half.axis.halo.broadcast(half.writes)
        self._steps = steps


def _exchanging_half_step(half: _Half, size: float, k: int) -> None:
    """The private entries are done while the messages about the shared ones travel."""
    axis, lines, run = half.axis, half.axis.lines, half.axis.team.run
    lines.fold_unfused(PRODUCT, half.reads, half.products)
    axis.halo.send_partials(half.products)
    if isinstance(lines, SlicedLines):
        run(half.fused, lines.first_stage, lines.matrix, half.reads, half.state, size, k)
    axis.halo.collect_partials(half.products)
    run(half.recorded, axis.unfused_spans, half.products, half.state, size, k)
    axis.halo.send_values(half.writes)
    if isinstance(lines, SlicedLines):
        run(half.fused, lines.second_stage, lines.matrix, half.reads, half.state, size, k)
    axis.halo.collect_values(half.writes)
