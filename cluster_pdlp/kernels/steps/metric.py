"""The parts of a step that pass the equalities' residuals through a factor.

`places` has the working set's row for each of the factor's unknowns, or LEFT_OUT.
"""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.jit import kernel, span
from cluster_pdlp.kernels.products.tiling import LEFT_OUT
from cluster_pdlp.kernels.vectors import clip, flushed
from cluster_pdlp.model.arrays import Floats, Numbers


@kernel
def take_residuals(
    start: int, stop: int, places: Numbers, sides: Floats, products: Floats, out: Floats
) -> None:
    """Set `out` to the equalities' residuals b − Ax̄. `sides` has b for each unknown."""
    for k in span(start, stop):
        out[k] = 0 if places[k] == LEFT_OUT else sides[k] - products[places[k]]


@kernel
def put_directions(
    start: int, stop: int, places: Numbers, directions: Floats, products: Floats
) -> None:
    """Set the equalities' `products` to −`directions`, as a row steps along its side minus that."""
    for k in span(start, stop):
        if places[k] != LEFT_OUT:
            products[places[k]] = -directions[k]


class SlackLines(NamedTuple):
    """The slacks of the inequalities in the factor, as offsets from their anchors s⁰."""

    # These have an entry for each slack.
    unknowns: Numbers  # its row, in the factor
    places: Numbers  # in the working set
    lines: Numbers  # in the whole block
    anchor: Floats  # s⁰ − Ax°
    lower: Floats
    upper: Floats
    kink: Floats  # the row's offset at which its multiplier is zero
    candidate: Floats
    move: Floats
    # These have an entry for each owned row.
    step: Floats
    offset: Floats  # s̄


@kernel
def step_slacks(
    start: int, stop: int, slacks: SlackLines, y: Floats, step_size: float, k: int, sides: Floats
) -> None:
    """Take the primal half of step k on a span of slacks. Each has its row's y as its cost."""
    size, weight = np.float32(step_size), np.float32(k / (k + 1))
    for at in span(start, stop):
        i, multiplier = slacks.lines[at], y[slacks.places[at]] - slacks.kink[at]
        s = weight * slacks.offset[i]
        candidate = clip(s - size * slacks.step[i] * multiplier, slacks.lower[at], slacks.upper[at])
        slacks.candidate[at], slacks.move[at] = candidate, candidate - s
        slacks.offset[i] = flushed(candidate + (candidate - s), y)
        sides[slacks.unknowns[at]] = slacks.anchor[at] + slacks.offset[i]
