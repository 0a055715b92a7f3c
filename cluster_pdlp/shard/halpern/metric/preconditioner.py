"""Steps in which the equalities move together, by docs/internals/default-method.md."""

import numpy as np

from cluster_pdlp.kernels.products.tiling import LEFT_OUT
from cluster_pdlp.kernels.steps.metric import put_directions, take_residuals
from cluster_pdlp.model.arrays import Floats, Indices, Mask, Numbers, Vector
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.halpern.lag import WorkingLag
from cluster_pdlp.shard.halpern.layouts.layout import Layout
from cluster_pdlp.shard.halpern.metric.equalities import Equalities
from cluster_pdlp.shard.halpern.metric.slacks import Slacks, SlackState
from cluster_pdlp.shard.halpern.move import Move, StepSizes
from cluster_pdlp.shard.halpern.preconditioner import LEAST_NORM, Preconditioner
from cluster_pdlp.shard.halpern.working_axis import LEAST_WEIGHT, WorkingAxis

_LEAST_CANCELLATION = 1e-4
_DAMPING = 1e-4  # the part of the diagonal metric that is added, for rows that depend on others
_DETACHED = 1e20  # an excluded row's diagonal entry, with which it has no effect on the others
_SAFETY = 0.99  # of the equalities' step, for the rounding in the factor


class EqualityMetric(Preconditioner):
    """Makes the coupled rows step along M⁻¹(b − Ax̄), where M = B W Bᵀ + S.

    To the kernels such a row has sides of zero, and that direction's negative as its product.
    `cancellation` has γ for each owned column, and is updated with the weights.
    Only a QP has `slacks`, whose steps are updated too.
    """

    def __init__(
        self,
        layout: Layout,
        lag: WorkingLag | None,
        equalities: Equalities,
        cancellation: Floats,
        slacks: SlackState | None,
    ) -> None:
        super().__init__(layout, lag)
        self._factor, self._cancellation = equalities.factor, cancellation
        self._row_places, self._in_rows = _located(self.rows, equalities.rows)
        self._column_places, self._in_columns = _located(self.columns, equalities.columns)
        self._places = self._row_places[self._factor.order]
        self._spans = self.rows.device.spans(0, len(self._places))
        self._sides = np.empty(len(self._places), np.float32)  # b, for each of the unknowns
        self._recorded = 0.0  # ΔyᵀMΔy of the coupled rows, in the last recorded step
        self._slacks: Slacks | None = None
        if slacks and (unequal := equalities.unequal[self._factor.order]).any():
            self._slacks = Slacks(self.rows, np.where(unequal, self._places, LEFT_OUT), slacks)

    def set_up(self) -> None:
        """Set the steps of the lines that go alone, and factorise M for the others.

        This takes the sides from the shifted bounds, so each call needs a new shift.
        """
        columns, rows = self.columns, self.rows
        for axis in (columns, rows):
            axis.halo.broadcast(axis.weights)
        p, q, gamma = columns.weights, rows.weights, np.ones_like(columns.weights)
        learned = self._cancellation[columns.lines]
        np.copyto(columns.owned(gamma), learned, where=columns.owned(self._in_columns))
        coupled = gamma * columns.product(q * self._in_rows, magnitudes=True)
        norms = coupled + columns.product(q * ~self._in_rows, magnitudes=True)
        if self.lag:
            self.lag.add_norms(norms)
        np.divide(p, np.maximum(norms, LEAST_NORM * gamma), out=columns.shifted.step)

        norms = np.maximum(rows.product(p, magnitudes=True), LEAST_NORM)
        diagonal = (rows.product(p * ~self._in_columns, magnitudes=True) + _DAMPING * norms) / q
        weights = np.divide(p, coupled, out=np.zeros_like(p), where=coupled > 0)
        if self._slacks:
            diagonal += self._slacks.shift()
        self._factor.update(
            _taken(weights, self._column_places, 0.0), _taken(diagonal, self._row_places, _DETACHED)
        )
        rows.shifted.step[:] = np.where(self._in_rows, np.float32(_SAFETY), q / norms)
        self._sides[:] = _taken(rows.shifted.lower, self._places, 0.0)
        rows.shifted.lower[self._in_rows] = rows.shifted.upper[self._in_rows] = 0.0

    def learn(self, mean_distances: dict[Kind, float]) -> None:
        """Also set each γ to √(γ t), where t is the part of |B|ᵀ|Δy| that BᵀΔy has left."""
        columns, rows = self.columns, self.rows
        if 1e-30 < mean_distances["row"] < 1e30:
            moves = np.where(self._in_rows, rows.candidates, 0)
            least = np.float32(LEAST_WEIGHT * mean_distances["row"]) * self._in_rows
            net, gross = columns.product(moves), columns.product(abs(moves) + least, True)
            left = np.divide(abs(net), gross, out=np.ones_like(net), where=gross > 0)
            targets = columns.owned(left) + _LEAST_CANCELLATION
            self._cancellation[columns.lines] = np.sqrt(self._cancellation[columns.lines] * targets)
        if self._slacks:
            self._slacks.learn_steps(mean_distances)
        super().learn(mean_distances)

    def apply(self, sizes: StepSizes, k: int, recording: bool) -> None:
        device, products, unknowns = self.rows.device, self.rows.candidates, self._factor.unknowns
        if self._slacks:
            self._slacks.step(sizes.primal, k, self._sides)
        device.run(take_residuals, self._spans, self._places, self._sides, products, unknowns)
        residuals = unknowns.copy() if recording else None
        self._factor.solve()
        device.run(put_directions, self._spans, self._places, unknowns, products)
        if residuals is not None:
            self._recorded = _SAFETY * sizes.dual**2 * device.inner(residuals, unknowns)

    def measure(self, move: Move) -> Move:
        rows = self.rows
        alone = rows.owned(np.where(self._in_rows, 0, rows.moves / rows.shifted.step))
        squared = rows.device.inner(alone, rows.moves) + self._recorded
        move = move._replace(rows=move.rows._replace(squared=squared))
        return self._slacks.record(move) if self._slacks else move


def _located(axis: WorkingAxis, lines: Indices) -> tuple[Numbers, Mask]:
    """The place of each of these local `lines` in the working set, and a mask of those places."""
    size = 1 + max(lines.max(initial=0), axis.lines.max(initial=0))
    places, marks = np.full(size, LEFT_OUT, np.uint32), np.zeros(len(axis.weights), bool)
    places[axis.lines] = np.arange(len(axis.lines), dtype=np.uint32)
    places = places[lines]
    marks[places[places != LEFT_OUT]] = True
    return places, marks


def _taken(vector: Floats, places: Numbers, missing: float) -> Vector:
    """The entries of `vector` at `places` in double precision, with `missing` for LEFT_OUT."""
    return np.append(vector, missing).take(places, mode="clip")
