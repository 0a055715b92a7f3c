"""What a restart does to each line of the working set: its weight, its step and its anchor."""

from cluster_pdlp.jit import kernel, span
from cluster_pdlp.model.arrays import Floats


@kernel
def learn_weights(
    start: int,
    stop: int,
    candidates: Floats,
    anchors: Floats,
    least: float,
    gain: float,
    weights: Floats,
) -> None:
    """Move each weight half of the way to `least` + `gain` · |ẑ − z⁰|."""
    number = weights.dtype.type
    for line in span(start, stop):
        target = number(least) + number(gain) * abs(candidates[line] - anchors[line])
        weights[line] = number(0.5) * (weights[line] + target)


@kernel
def steps_from_norms(start: int, stop: int, weights: Floats, least: float, norms: Floats) -> None:
    """Overwrite each line's norm with its step: the weight over that norm, or over `least`."""
    for line in span(start, stop):
        norms[line] = weights[line] / max(norms[line], norms.dtype.type(least))


@kernel
def move_anchors(
    start: int, stop: int, candidates: Floats, anchors: Floats, offsets: Floats
) -> None:
    """Make the candidate both the anchor and the iterate."""
    for line in span(start, stop):
        anchors[line] = offsets[line] = candidates[line]
