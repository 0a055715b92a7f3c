"""One shard's part of PDLP: adaptive steps, their average, and the normalised duality gap.

Each trial step needs two sums over all shards: its squared length and ΔyᵀAΔx. The shards add them
up among themselves, in rank order, so all take the same decisions without the driver.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from cluster_pdlp.kernels.steps import adaptive
from cluster_pdlp.kernels.steps.adaptive import AdaptiveMove
from cluster_pdlp.model.arrays import Floats, Vector
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.iterates import Iterates, Statistics
from cluster_pdlp.shard.pdlp.online import OnlinePreconditioner, OnlineSettings
from cluster_pdlp.shard.steps import Steps

# PDLP's Algorithm 2.
_SHRINK_EXPONENT, _GROWTH_EXPONENT = 0.3, 0.6
_LONGEST_STEP = 1e12  # a step that moves nothing would grow for ever

_RADIUS_ERROR = 1e-3
_MOST_SECANT_STEPS = 30


@dataclass(frozen=True)
class AdaptiveStepSize:
    """The step size η of PDLP, and the counts that change with it at each step."""

    step: float  # the next η to try
    taken: int = 0  # accepted steps, over all epochs
    averaged: float = 0.0  # the sum of the η in the average, which weighs each point by its own

    def after_trial(self, limit: float) -> "AdaptiveStepSize":
        """The size to try after a trial whose move would have allowed a step of at most `limit`."""
        k = self.taken + 2  # from 2, or the first factor would be zero
        shrunk, grown = (1 - k**-_SHRINK_EXPONENT) * limit, (1 + k**-_GROWTH_EXPONENT) * self.step
        return replace(self, step=min(grown, shrunk, _LONGEST_STEP))


class AdaptiveSteps(Steps):
    """Takes PDLP's adaptive steps on the whole block, and averages them since the last restart."""

    def __init__(self, iterates: Iterates, online: OnlineSettings | None) -> None:
        self._transport = iterates.operator.transport
        self._iterates = iterates
        self._operator = operator = iterates.operator
        zeros = operator.device.xp.zeros
        self._x = zeros(operator.columns.owned)
        self._y = zeros(operator.rows.size)
        self._reflected_x = zeros(operator.columns.size)
        self._y_move = zeros(operator.rows.owned)
        self._activities = zeros(operator.rows.size)  # Ax
        self._reflected_activities = zeros(operator.rows.size)  # Ax̄
        self._products = zeros(operator.columns.size)  # Aᵀy
        self._average: dict[Kind, Vector] = {
            "column": zeros(operator.columns.owned),
            "row": zeros(operator.rows.owned),
        }
        self._online = online and OnlinePreconditioner(iterates, online)

    def vectors(self, kind: Kind) -> dict[str, Floats]:
        rows = self._operator.rows.owned
        current = {"current": self._x}
        if kind == "row":
            current = {"current": self._y[:rows], "activity": self._activities[:rows]}
        learnt = self._online.vectors(kind) if self._online else {}
        return {**current, "average": self._average[kind], **learnt}

    def average(self, kind: Kind) -> Vector:
        return self._average[kind]

    def restart(self, measured: bool) -> None:
        """Set the current point and the average to the candidate."""
        iterates = self._iterates
        self._x[:] = self._average["column"][:] = iterates.x
        self._y[: len(iterates.y)] = self._average["row"][:] = iterates.y
        self._operator.multiply(self._operator.rows, iterates.primal.candidate, self._activities)

    def advance(self, steps: int, size: AdaptiveStepSize, weight: float) -> AdaptiveStepSize:
        """Take `steps` accepted steps at this primal `weight`, and return the next step size."""
        for _ in range(steps):
            size = self._step(size, weight)
        return size

    def load_candidate(self, average: bool) -> Statistics:
        """Make the average, or else the current point, the candidate, and measure it."""
        iterates = self._iterates
        iterates.x[:] = self._average["column"] if average else self._x
        iterates.y[:] = self._average["row"] if average else self._y[: len(iterates.y)]
        if average:
            iterates.project()  # against rounding
        return iterates.measure()

    def last_move(self, kind: Kind, out: Vector) -> None:
        out[:] = self._y_move if kind == "row" else self._reflected_x[: len(self._x)] - self._x

    def normalized_gap(self, radius: float, weight: float) -> float:
        """The normalised duality gap within `radius` of the candidate, as last measured."""
        iterates, operator, reduce = self._iterates, self._operator, self._operator.device.reduce
        operator.multiply(operator.columns, iterates.dual.candidate, self._products)

        def move_at(t: float) -> AdaptiveMove:
            primal = iterates.primal, self._products, t / weight
            dual = iterates.dual, iterates.products["row"], t * weight
            return self._total(
                reduce(
                    AdaptiveMove(), adaptive.reach_primal, operator.columns.owned_spans, *primal
                ),
                reduce(AdaptiveMove(), adaptive.reach_dual, operator.rows.owned_spans, *dual),
                weight,
            )

        return _improvement_within(move_at, radius) / radius if radius > 0 else 0.0

    def _step(self, size: AdaptiveStepSize, weight: float) -> AdaptiveStepSize:
        operator, primal, dual = self._operator, self._iterates.primal, self._iterates.dual
        device, columns, rows = (
            operator.device,
            operator.columns.owned_spans,
            operator.rows.owned_spans,
        )
        operator.multiply(operator.columns, self._y, self._products)
        while True:
            step = size.step
            x_half = primal, self._x, self._products, step / weight, self._reflected_x
            dx = device.reduce(AdaptiveMove(), adaptive.try_primal, columns, *x_half)
            operator.multiply(operator.rows, self._reflected_x, self._reflected_activities)
            y_half = (
                dual,
                self._y,
                self._activities,
                self._reflected_activities,
                step * weight,
                self._y_move,
            )
            dy = device.reduce(AdaptiveMove(), adaptive.try_dual, rows, *y_half)
            move = self._total(dx, dy, weight)
            limit = move.length_squared / abs(2 * move.value) if move.value else math.inf
            size = size.after_trial(limit)
            if not step > limit:  # a NaN is accepted, and shows at the next check
                break
        size = AdaptiveStepSize(size.step, size.taken + 1, size.averaged + step)
        if self._online:
            self._online.learn(
                size.taken, self._products, self._activities, self._reflected_activities
            )
        share = step / size.averaged if step else 0.0
        device.run(
            adaptive.accept, columns, primal.candidate, self._x, self._average["column"], share
        )
        device.run(adaptive.accept, rows, dual.candidate, self._y, self._average["row"], share)
        self._activities += self._reflected_activities
        self._activities *= 0.5
        return size

    def _total(self, columns: AdaptiveMove, rows: AdaptiveMove, weight: float) -> AdaptiveMove:
        primal, dual = self._operator.device.fetch((columns, rows))
        length = weight * primal.length_squared + dual.length_squared / weight
        return AdaptiveMove(*self._transport.totals(length, primal.value + dual.value))


def _improvement_within(move_at: Callable[[float], AdaptiveMove], radius: float) -> float:
    """How much a move of at most `radius` can improve the Lagrangian, by a search on its step t.

    The squared length is piecewise linear in t², and concave but for rows with two bounds. So a
    secant from zero closes in from below.
    """
    earlier, earlier_length, t_squared, move = 0.0, 0.0, 1.0, AdaptiveMove()
    for _ in range(_MOST_SECANT_STEPS):
        move = move_at(math.sqrt(t_squared))
        missing = radius * radius - move.length_squared
        slope = (move.length_squared - earlier_length) / (t_squared - earlier)
        if not (abs(missing) > _RADIUS_ERROR * radius * radius and slope > 0):
            break
        if missing > 0:
            earlier, earlier_length = t_squared, move.length_squared
        t_squared = earlier + (radius * radius - earlier_length) / slope
        if not earlier < t_squared < math.inf:
            break
    return move.value
