"""One shard's part of the problem, in the user's own units, and products with the whole matrix."""

from dataclasses import dataclass

import numpy as np

from cluster_pdlp.exchange.halo import Halo
from cluster_pdlp.kernels import sparse
from cluster_pdlp.kernels.team import Team
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.layout import Layout

_COMBINE = {sparse.SUM: np.add, sparse.LARGEST: np.maximum, sparse.SMALLEST: np.minimum}


class Axis:
    """The rows or the columns of a block. A local vector is [private | shared | ghosts]."""

    def __init__(
        self,
        team: Team,
        layout: Layout,
        halo: Halo,
        lines: sparse.Sparse,
        lower: Vector,
        upper: Vector,
    ) -> None:
        self.team = team
        self.layout = layout
        self.halo = halo
        self.lines = lines  # the block, or for the columns its transpose
        self.lower = lower  # bounds exist for owned entries only
        self.upper = upper
        self.owned = layout.owned
        self.size = len(lines.starts) - 1
        self.all_spans = team.spans(lines, 0, self.size)
        self.owned_spans = team.spans(lines, 0, self.owned)
        self.private_spans = team.spans(lines, 0, layout.private)
        self.shared_spans = team.spans(lines, layout.private, self.owned)
        self.boundary_spans = team.spans(lines, layout.private, self.size)

    def bound_sizes(self) -> Vector:
        """The larger finite magnitude of each entry's bounds."""
        return np.maximum(np.abs(finite_part(self.lower)), np.abs(finite_part(self.upper)))


@dataclass(frozen=True)
class Block:
    """All shards call a product together. It refreshes the ghosts of the vector that it reads."""

    rows: Axis
    columns: Axis
    cost: Vector  # always minimised

    def axis(self, kind: Kind) -> Axis:
        return self.rows if kind == "row" else self.columns

    def across(self, axis: Axis) -> Axis:
        return self.columns if axis is self.rows else self.rows

    def multiply(self, axis: Axis, vector: Vector, out: Vector) -> Vector:
        """A·vector for the rows, Aᵀ·vector for the columns. Returns the owned part of `out`."""
        self.across(axis).halo.broadcast(vector)
        axis.team.run(sparse.multiply, axis.all_spans, axis.lines, vector, out)
        axis.halo.reduce(out)
        return out[: axis.owned]

    def magnitudes(self, axis: Axis, weights: Vector, how: int) -> Vector:
        """The SUM, LARGEST or SMALLEST of |entry| × weight along each owned line of `axis`."""
        out = np.empty(axis.size)
        self.across(axis).halo.broadcast(weights)
        axis.team.run(sparse.fold_magnitudes, axis.all_spans, axis.lines, weights, out, how)
        axis.halo.reduce(out, _COMBINE[how])
        return out[: axis.owned]


def finite_part(bounds: Vector) -> Vector:
    return np.where(np.isfinite(bounds), bounds, 0.0)


def inner(a: Vector, b: Vector) -> float:
    """aᵀb without BLAS, whose threads would change the rounding and fight the kernels'."""
    return float(np.einsum("i,i", a, b))
