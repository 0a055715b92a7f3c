"""The slacks through which a QP's inequalities join the metric: l ≤ Ax ≤ u becomes Ax = s.

A slack s takes a column's steps, of its own size t, within the row's bounds. An epoch starts it at
the bound that the row's multiplier presses on, or else as near to Ax as the bounds allow.
"""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.kernels.products.tiling import LEFT_OUT
from cluster_pdlp.kernels.steps.metric import SlackLines, step_slacks
from cluster_pdlp.model.arrays import Floats, Numbers
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.halpern.move import Move
from cluster_pdlp.shard.halpern.working_axis import LEAST_WEIGHT, WorkingAxis

_SHORTEST, _LONGEST = 1e-6, 1e4


class SlackState(NamedTuple):
    """What outlives a working block, for each owned row. The names are those in a checkpoint."""

    slack_step: Floats  # t
    slack_offset: Floats  # s̄ − s⁰

    @classmethod
    def fresh(cls, rows: int) -> "SlackState":
        return cls(np.ones(rows, np.float32), np.zeros(rows, np.float32))


class Slacks:
    """The slacks of the inequalities among the working set's `rows` that are at `places`."""

    def __init__(self, rows: WorkingAxis, places: Numbers, state: SlackState) -> None:
        self._rows, self._state = rows, state
        self._unknowns = np.flatnonzero(places != LEFT_OUT).astype(np.uint32)
        self._places = places[self._unknowns]
        self._spans = rows.device.spans(0, len(self._places))

    def shift(self) -> Floats:
        """Take the rows' shifted bounds, and return t for each line of the working set."""
        rows, places = self._rows, self._places
        lower, upper, kink = (vector[places] for vector in rows.shifted[:3])
        start = np.select([kink < 0, kink > 0], [lower, upper], np.float32(0).clip(lower, upper))
        candidate, move = np.zeros((2, len(places)), np.float32)
        vectors = start, lower - start, upper - start, kink, candidate, move
        self._lines = SlackLines(self._unknowns, places, rows.lines[places], *vectors, *self._state)
        steps = np.zeros_like(rows.weights)
        steps[places] = self._state.slack_step[self._lines.lines]
        return steps

    def step(self, size: float, k: int, sides: Floats) -> None:
        """Take the primal half of step `k`, and make s̄ its row's entry of the factor's `sides`."""
        step = self._lines, self._rows.shifted.offset, size, k, sides
        self._rows.device.run(step_slacks, self._spans, *step)

    def record(self, move: Move) -> Move:
        """Add the slacks to a recorded step's `move`, and make its ŷ complementary to them."""
        rows, lines, inner = self._rows, self._lines, self._rows.device.inner
        y = rows.candidates[self._places]
        pressed = np.where(y > lines.kink, lines.lower, lines.upper)
        rows.candidates[self._places] = np.where(lines.candidate == pressed, y, lines.kink)
        squared = inner(lines.move, lines.move / self._state.slack_step[lines.lines])
        return move._replace(
            columns=move.columns._replace(squared=move.columns.squared + squared),
            interaction=move.interaction - inner(lines.move, rows.moves[self._places]),
        )

    def learn_steps(self, mean_distances: dict[Kind, float]) -> None:
        """Shorten the step of a slack that a bound holds, and lengthen that of a free one."""
        lines, primal, dual = self._lines, mean_distances["column"], mean_distances["row"]
        if not (1e-30 < primal < 1e30 and 1e-30 < dual < 1e30):
            return
        y, s = self._rows.candidates[self._places].astype(float), lines.candidate.astype(float)
        of_slack, of_row = LEAST_WEIGHT + abs(s) / primal, LEAST_WEIGHT + abs(y) / dual
        free = np.minimum(s - lines.lower, lines.upper - s) / (abs(s) + primal)
        held = abs(y - lines.kink) / (abs(y) + dual)
        target = of_slack / of_row * (1 + free**2) / (1 + held**2)
        steps = self._state.slack_step
        steps[lines.lines] = np.sqrt(steps[lines.lines] * target.clip(_SHORTEST, _LONGEST))
