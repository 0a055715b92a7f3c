"""Steps in which all rows move together, by docs/internals/metric.md."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cluster_pdlp.kernels.steps import metric
from cluster_pdlp.kernels.steps.metric import Scales, Slacks, Travel
from cluster_pdlp.model.arrays import Floats, Vector
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.halpern.lag import WorkingLag
from cluster_pdlp.shard.halpern.layouts.layout import Layout
from cluster_pdlp.shard.halpern.metric.projection import Projection
from cluster_pdlp.shard.halpern.move import StepSizes
from cluster_pdlp.shard.halpern.preconditioner import Preconditioner

_SAFETY = 0.995  # of the rows' step, for the rounding in the factor
_DAMPING = 1e-11  # the part of a row's size that is added to it, as rows may depend on others
_EMPTY = 1e-12  # stands in for the size of a row without entries


class Distances(NamedTuple):
    """How far the columns and the slacks have come in an epoch, and their reduced costs, in all."""

    primal: float = 0.0
    dual: float = 0.0
    lines: int = 0


@dataclass
class MetricState:
    """What outlives a working block. The vectors have an entry for each owned line."""

    travel: dict[Kind, Travel]  # of the columns, and of the rows' slacks
    departure: dict[Kind, Vector]  # the point at which the metric came on
    slack_offset: Vector  # s̄ − s⁰
    scales: Scales


class Projected(Preconditioner):
    """Gives each row a slack, and makes y step along M⁻¹(s̄ − Ax̄), where M = A T Aᵀ + S.

    T has the columns' steps and S the slacks'. To the kernels a row has sides of zero, and that
    direction's negative as its product. The steps do not depend on the primal weight.
    """

    def __init__(
        self, layout: Layout, lag: WorkingLag | None, projection: Projection, state: MetricState
    ) -> None:
        super().__init__(layout, lag)
        self._state, self._projection = state, projection
        blank = (self.rows.device.xp.zeros(len(self.rows.lines)) for _ in Slacks._fields[1:-1])
        self._slacks = Slacks._make([self.rows.lines, *blank, state.slack_offset])
        self._moves: dict[Kind, tuple[Floats, Floats]] = {}  # of the lines and their reduced costs
        self._factorized = False

    def set_up(self) -> None:
        """Hand the rows' shifted bounds to their slacks, so each call needs a new shift."""
        rows, state = self.rows, self._state
        arguments = rows.shifted, state.travel["row"], state.scales, self._slacks
        rows.device.run(metric.start_slacks, rows.spans, *arguments)
        self._factorized = False

    def take_sizes(self, sizes: StepSizes) -> None:
        """Before an epoch's first step, set the lines' steps and factorise M."""
        if self._factorized:
            return
        columns, rows = self.columns, self.rows
        steps = self._set_column_steps(sizes.primal)
        np.sqrt(steps, out=columns.owned(columns.moves))
        columns.halo.broadcast(columns.moves)
        diagonal = _DAMPING * np.square(rows.owned(rows.product(columns.moves, magnitudes=True)))
        diagonal += self._slacks.step + _EMPTY * self._state.scales.step
        rows.shifted.step.fill(_SAFETY / sizes.dual)
        if rows.curvature is not None:  # which M takes over from the kernels' damping
            diagonal += rows.curvature
            rows.set_damping(0.0)
        self._projection.update(steps, diagonal)
        self._factorized = True

    def _set_column_steps(self, size: float) -> Vector:
        """Set the columns' steps as multiples of `size`, and return the T that M must cover."""
        columns, state = self.columns, self._state
        costs = self.lag.costs_at_anchor() if self.lag else columns.shifted.cost_or_kink
        at_anchor = columns.shifted._replace(cost_or_kink=costs)
        arguments = columns.lines, at_anchor, state.travel["column"], state.scales
        columns.device.run(metric.column_steps, columns.spans, *arguments)
        steps = covered = columns.owned(columns.shifted.step).copy()
        if columns.curvature is not None:
            steps /= 1 + steps * columns.curvature
        if self.lag:  # M and the lagging point get equal shares of a step that the latter limits
            self.lag.add_norms(norms := np.zeros_like(columns.weights))
            inverses = columns.owned(norms) / (size * columns.owned(columns.weights))
            covered, steps = steps / (1 + steps * inverses), steps / (1 + 2 * steps * inverses)
        np.divide(steps, size, out=columns.owned(columns.shifted.step))
        columns.set_damping(size)
        return covered

    def apply(self, sizes: StepSizes, k: int, recording: bool) -> None:
        rows, projection = self.rows, self._projection
        y, products = rows.shifted.offset, rows.candidates
        if rows.curvature is not None:
            rows.owned(products)[:] += rows.curvature * rows.owned(y)
        vectors = products, projection.places, projection.unknowns
        rows.device.run(metric.step_slacks, rows.spans, self._slacks, y, k, *vectors)
        projection.solve()
        rows.device.run(metric.put_directions, rows.spans, *vectors)

    def finish_candidate(self) -> None:
        """Let go of each multiplier whose slack is not at the bound that goes with it."""
        rows = self.rows
        arguments = self._slacks, rows.shifted.cost_or_kink, rows.candidates
        rows.device.run(metric.release_multipliers, rows.spans, *arguments)

    def distances(self) -> Distances:
        """Measure the move from the origin to the recorded candidate."""
        columns, rows, slacks = self.columns, self.rows, self._slacks
        rows.halo.broadcast(rows.candidates)
        costs, varies = columns.owned(columns.product(rows.candidates)), slacks.step > 0
        self._moves = {
            "column": (columns.owned(columns.candidates), costs),
            "row": (slacks.candidate, rows.owned(rows.candidates) * varies),
        }
        sums = [[float(abs(vector).sum()) for vector in pair] for pair in self._moves.values()]
        primal, dual = np.sum(sums, axis=0).tolist()
        return Distances(primal, dual, len(costs) + int(np.count_nonzero(varies)))

    def learn_travel(self, scales: Scales) -> None:
        """Update each line's travel from the move whose `distances` have given these `scales`."""
        self._state.scales = scales
        for kind, travel in self._state.travel.items():
            axis, moves = self.rows if kind == "row" else self.columns, self._moves.pop(kind)
            axis.device.run(metric.learn_travel, axis.spans, axis.lines, *moves, scales, travel)
