"""The schedule of scaling passes."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cluster_pdlp.kernels.products.sparse import NEGLIGIBLE
from cluster_pdlp.loading.block import Block
from cluster_pdlp.loading.units import Units
from cluster_pdlp.model.arrays import Indices
from cluster_pdlp.shard.run import Run
from cluster_pdlp.shard.scaling import Pass, Scaling
from cluster_pdlp.solver.group import RunShards

# Halpern's steps adapt to each line, so a rough scaling would do for them. But a poor one weakens
# the tests that are made in the scaled space, so the passes go on until the scales settle.
_GEOMETRIC_PASSES, _SETTLED = 16, 1.5
_RUIZ_PASSES = 10  # PDLP's
_UNBALANCED = 1e-2  # a scaled entry that the geometric means could not bring near 1
_DRAG = 4.0  # by which counting the tiny entries may lower the smallest scaled one
# A cost or a bound this far above the median is taken for one that will not bind.
_FAR = 1e6

Stopped = Callable[[], bool]


@dataclass(frozen=True)
class ScaledSizes:
    """The scaled problem's magnitudes, from which a method takes its first step and weight."""

    units: Units
    largest_entry: float  # which only adaptive steps need
    cost_norm: float
    bounds_norm: float
    bound_sizes_norm: float


def find_scales(shards: RunShards, as_pdlp: bool, stopped: Stopped = bool) -> ScaledSizes:
    """Find the scales as PDLP does or else by geometric means, and set the step factors.

    Once `stopped()` is true the passes end early, and no step may be taken with their scales.
    """
    shards.call(Run.start_scaling)
    if as_pdlp:
        _make_passes(shards, stopped, Pass.RUIZ)
    else:
        _balance_geometrically(shards, stopped)
    shards.scaling.call(Scaling.apply, Pass.POCK_CHAMBOLLE)
    largest = max(shards.scaling.call(Scaling.largest_entry)) if as_pdlp else 1.0
    costs, bounds = shards.scaling.reduce(Scaling.size_counts)
    squared_norms = shards.reduce(Run.finish_scaling, _far(costs), _far(bounds))
    units = shards.block.call(Block.units)[0]
    return ScaledSizes(units, largest or 1.0, *map(math.sqrt, squared_norms))


def _balance_geometrically(shards: RunShards, stopped: Stopped) -> None:
    """Scale by geometric means, without the tiny entries if those seem to be noise.

    An entry that is tiny only for its units comes out near 1, at no cost to the others. One that is
    noise stays tiny, or drags the others apart.
    """

    def smallest_after(kind: Pass) -> float:
        shards.call(Run.start_scaling)
        _make_passes(shards, stopped, kind)
        return min(shards.scaling.call(Scaling.smallest_entry, kind.value))

    if min(shards.scaling.call(Scaling.smallest_entry)) < NEGLIGIBLE:
        with_tiny = smallest_after(Pass.GEOMETRIC_MEAN)
        without = smallest_after(Pass.SIGNIFICANT_MEAN)
        if with_tiny < max(_UNBALANCED, min(1.0, without) / _DRAG):
            return  # with the scales of those last passes
        shards.call(Run.start_scaling)
    _make_passes(shards, stopped, Pass.GEOMETRIC_MEAN)


def _make_passes(shards: RunShards, stopped: Stopped, kind: Pass) -> None:
    for _ in range(_RUIZ_PASSES if kind is Pass.RUIZ else _GEOMETRIC_PASSES):
        if stopped():
            break
        if max(shards.scaling.call(Scaling.apply, kind)) < _SETTLED and kind is not Pass.RUIZ:
            break


def _far(counts: Indices) -> float:
    """The size from which a number is far above the median of those counted by their exponent."""
    median = int(np.searchsorted(counts.cumsum(), counts.sum() / 2))
    return _FAR * 2.0 ** min(median, 1000)
