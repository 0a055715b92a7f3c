"""Which lines Halpern's steps can leave out.

A column that its reduced cost holds at a bound, or a slack row without a multiplier, stays at the
origin. It may be excluded if that would still be so after its neighbours' likely moves.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cluster_pdlp.kernels.products.sparse import SUM
from cluster_pdlp.kernels.steps.working_set import held_columns, likely_moves, slack_rows
from cluster_pdlp.model.arrays import Mask, Vector
from cluster_pdlp.model.instance import ACROSS, KINDS, Kind
from cluster_pdlp.shard.iterates import Iterates

_AT_REST: dict[Kind, Callable[..., None]] = {"column": held_columns, "row": slack_rows}


class WorkingSetSize(NamedTuple):
    """How many lines there are, and how many of them a working set keeps."""

    rows: int
    columns: int
    kept_rows: int
    kept_columns: int

    @classmethod
    def of(cls, excluded: dict[Kind, Mask]) -> "WorkingSetSize":
        rows, columns = excluded["row"], excluded["column"]
        kept = (len(mask) - int(np.count_nonzero(mask)) for mask in (rows, columns))
        return cls(len(rows), len(columns), *kept)


def lines_to_exclude(
    iterates: Iterates, margin: float, least_moves: dict[Kind, float], restarting: bool
) -> dict[Kind, Mask]:
    """Mark the owned lines that are at rest at the candidate, which has just been measured.

    A line's likely move is `margin` × (its distance from the origin + its axis's least move).
    An excluded line stays at the origin, so new ones are marked only when `restarting`.
    """
    operator, device, excluded = iterates.operator, iterates.operator.device, {}
    scratch = {kind: device.xp.empty(operator.axis(kind).size) for kind in KINDS}

    def likely(kind: Kind, out: Vector) -> Vector:
        side = iterates.vectors(kind)
        points = side.candidate, side.origin, side.step_factor
        moves = float(least_moves[kind]), float(margin), out
        device.run(likely_moves, operator.axis(kind).owned_spans, *points, *moves)
        return out

    for kind, across in ACROSS.items():
        axis, side = operator.axis(kind), iterates.vectors(kind)
        max_change = operator.fold(axis, SUM, likely(across, scratch[across]), scratch[kind])
        if kind == "column" and operator.coupling:
            max_change += operator.coupling.fold(SUM, likely(kind, np.empty_like(max_change)))
        mask = excluded[kind] = np.empty_like(side.excluded)
        device.run(
            _AT_REST[kind], axis.owned_spans, side, iterates.products[kind], max_change, mask
        )
        if not restarting:
            mask &= side.excluded
    return excluded
