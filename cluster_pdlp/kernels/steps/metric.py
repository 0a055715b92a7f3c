"""The parts of a step with the metric that go line by line: step sizes, slacks and residuals.

A row l ≤ Ax ≤ u becomes Ax − s = 0, and its slack s takes a column's steps within those bounds.
"""

from typing import NamedTuple

from cluster_pdlp.jit import inlined, kernel, span
from cluster_pdlp.kernels.steps.halpern import Shifted
from cluster_pdlp.kernels.vectors import clip
from cluster_pdlp.model.arrays import Floats, Numbers, Vector

_LEAST_TRAVEL = 0.05  # to which that of a line at rest tends
_SHORTEST, _LONGEST = 1e-7, 1e4  # of a step, as a multiple of the usual one


class Scales(NamedTuple):
    """What is usual among the columns and the slacks."""

    primal: float  # the mean distance that they covered in the last epoch
    dual: float  # and that their reduced costs did
    step: float  # which follows the ratio of the two


class Travel(NamedTuple):
    """How far each owned line has lately moved in an epoch, as a multiple of the mean."""

    travel: Floats
    cost_travel: Floats  # of its reduced cost


class Slacks(NamedTuple):
    """The slacks of the working set's rows, as offsets from their anchors s⁰."""

    lines: Numbers  # the rows' local numbers
    anchor: Vector  # s⁰ − Ax°
    lower: Vector
    upper: Vector
    cost: Vector  # y°
    step: Vector  # zero for an equality
    candidate: Vector
    offset: Vector  # s̄, for each owned row


@inlined
def _step(
    travel: Travel, line: int, lower: float, upper: float, cost: float, scales: Scales
) -> float:
    """The step of a line with these shifted bounds and this reduced cost."""
    room = min(-lower, upper)
    held = 0.0 if room > 0 else max(0.0, cost if lower == 0 else -cost)
    primal = travel.travel[line] + room / scales.primal
    dual = travel.cost_travel[line] + held / scales.dual
    return scales.step * clip(primal / dual, _SHORTEST, _LONGEST)


@kernel
def column_steps(
    start: int, stop: int, lines: Numbers, columns: Shifted, travel: Travel, scales: Scales
) -> None:
    """Set the columns' `step` to their steps T."""
    for j in span(start, stop):
        lower, upper, cost = columns.lower[j], columns.upper[j], columns.cost_or_kink[j]
        columns.step[j] = _step(travel, lines[j], lower, upper, cost, scales)


@kernel
def start_slacks(
    start: int, stop: int, rows: Shifted, travel: Travel, scales: Scales, slacks: Slacks
) -> None:
    """Move the rows' bounds to their slacks, and set those up for an epoch.

    A slack starts at the bound that its row's multiplier presses on, or else nearest to Ax.
    """
    for i in span(start, stop):
        lower, upper, y = rows.lower[i], rows.upper[i], -rows.cost_or_kink[i]
        anchor = lower if y > 0 else upper if y < 0 else clip(0.0, lower, upper)
        lower, upper = lower - anchor, upper - anchor
        slacks.anchor[i], slacks.lower[i], slacks.upper[i], slacks.cost[i] = anchor, lower, upper, y
        step = _step(travel, slacks.lines[i], lower, upper, y, scales)
        slacks.step[i] = step if lower < upper else 0.0
        slacks.candidate[i] = rows.lower[i] = rows.upper[i] = 0.0


@kernel
def step_slacks(
    start: int,
    stop: int,
    slacks: Slacks,
    y: Vector,
    k: int,
    products: Vector,
    places: Numbers,
    out: Vector,
) -> None:
    """Take the slacks' half of step k, and put the residuals s̄ − Ax̄ at their `places` in `out`."""
    weight = k / (k + 1)
    for i in span(start, stop):
        reflected = 0.0
        if slacks.step[i]:
            s = weight * slacks.offset[slacks.lines[i]]
            descent = s - slacks.step[i] * (slacks.cost[i] + y[i])
            slacks.candidate[i] = candidate = clip(descent, slacks.lower[i], slacks.upper[i])
            slacks.offset[slacks.lines[i]] = reflected = candidate + (candidate - s)
        out[places[i]] = slacks.anchor[i] + reflected - products[i]


@kernel
def put_directions(
    start: int, stop: int, products: Vector, places: Numbers, directions: Vector
) -> None:
    """Set the rows' `products` to −`directions`, as a row steps along its side minus that."""
    for i in span(start, stop):
        products[i] = -directions[places[i]]


@kernel
def release_multipliers(
    start: int, stop: int, slacks: Slacks, kinks: Vector, candidates: Vector
) -> None:
    """Make each multiplier zero unless its slack is at the bound that it presses on."""
    for i in span(start, stop):
        pressed = slacks.lower[i] if candidates[i] > kinks[i] else slacks.upper[i]
        candidates[i] = candidates[i] if slacks.candidate[i] == pressed else kinks[i]


@kernel
def learn_travel(
    start: int,
    stop: int,
    lines: Numbers,
    moves: Vector,
    cost_moves: Vector,
    scales: Scales,
    travel: Travel,
) -> None:
    """Move each line's travel half of the way to that of the last epoch."""
    primal, dual = travel
    for at in span(start, stop):
        line = lines[at]
        primal[line] = (primal[line] + _LEAST_TRAVEL + abs(moves[at]) / scales.primal) / 2
        dual[line] = (dual[line] + _LEAST_TRAVEL + abs(cost_moves[at]) / scales.dual) / 2
