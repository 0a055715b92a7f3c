"""One shard's part of the problem, in the user's own units, and products with the whole matrix."""

from dataclasses import dataclass

import numpy as np

from cluster_pdlp.exchange.halo import Halo
from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.kernels.device import Device
from cluster_pdlp.kernels.lines import Lines
from cluster_pdlp.kernels.sparse import COMBINE, PRODUCT, Sparse
from cluster_pdlp.loading.layout import Layout
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import Kind


class Axis:
    """The rows or the columns of a block. A local vector is [private | shared | ghosts]."""

    def __init__(
        self,
        device: Device,
        layout: Layout,
        halo: Halo,
        lines: Lines,
        lower: Vector,
        upper: Vector,
    ) -> None:
        self.device = device
        self.layout = layout
        self.halo = halo
        self.lines = lines
        self.lower = lower  # for each owned entry, or one for all of them
        self.upper = upper
        self.owned = layout.owned
        self.size = lines.size
        self.owned_spans = device.spans(0, self.owned)

    def bounds(self) -> tuple[Vector, Vector]:
        """With an entry for each owned line."""
        shape = (self.owned,)
        return np.broadcast_to(self.lower, shape), np.broadcast_to(self.upper, shape)


@dataclass(frozen=True)
class Block:
    """All shards call a product together. It refreshes the ghosts of the vector that it reads."""

    rows: Axis
    columns: Axis
    cost: Vector  # always minimised
    matrix: Sparse
    transport: Transport

    @property
    def device(self) -> Device:
        return self.rows.device

    def axis(self, kind: Kind) -> Axis:
        return self.rows if kind == "row" else self.columns

    def across(self, axis: Axis) -> Axis:
        return self.columns if axis is self.rows else self.rows

    def multiply(self, axis: Axis, vector: Vector, out: Vector) -> Vector:
        """A·vector for the rows, Aᵀ·vector for the columns. Returns the owned part of `out`."""
        return self.fold(axis, PRODUCT, vector, out)

    def fold(self, axis: Axis, how: int, vector: Vector, out: Vector) -> Vector:
        """The same, with the lines of `axis` folded in any of the ways of `kernels.sparse`."""
        self.across(axis).halo.broadcast(vector)
        axis.lines.fold(how, vector, out)
        axis.halo.reduce(out, COMBINE[how])
        return out[: axis.owned]


def finite_part(bounds: Vector) -> Vector:
    return np.where(np.isfinite(bounds), bounds, 0.0)


def bound_sizes(lower: Vector, upper: Vector) -> Vector:
    """The larger finite magnitude of each entry's bounds."""
    return np.maximum(np.abs(finite_part(lower)), np.abs(finite_part(upper)))


def allowed(multipliers: Vector, lower: Vector, upper: Vector) -> Vector:
    """With zeros for the signs that lack a bound: when minimising, positive needs a lower one."""
    return np.where(np.isfinite(np.where(multipliers > 0, lower, upper)), multipliers, 0.0)
