"""One shard's part of the problem, in the user's own units, and products with the whole matrix."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cluster_pdlp.exchange.halo import Halo
from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.kernels.device import Device
from cluster_pdlp.kernels.products.lines import Lines, StoredLines
from cluster_pdlp.kernels.products.sparse import COMBINE, PRODUCT, Sparse
from cluster_pdlp.loading.coupling import Convexity, Coupling
from cluster_pdlp.loading.numbering import Numbering
from cluster_pdlp.loading.units import Extent, Units
from cluster_pdlp.model.arrays import NO_LINES, Indices, Vector
from cluster_pdlp.model.instance import Kind


class Axis:
    """The rows or the columns of a block, with their bounds.

    A local vector has `size` entries, [private | shared | ghosts], and `owned` before the ghosts.

    With a quadratic objective each owned line has a `curvature`. A column's is its entry of Q if
    it has no other. A row of F is a `soft` one, whose curvature is 1 and whose bounds are 0.
    """

    def __init__(
        self,
        device: Device,
        numbering: Numbering,
        halo: Halo,
        lines: Lines,
        lower: Vector,
        upper: Vector,
        *,
        curvature: Vector | None = None,
        soft: Indices = NO_LINES,
    ) -> None:
        self.device = device
        self.numbering = numbering
        self.halo = halo
        self.lines = lines
        self.lower = lower  # for each owned entry, or one for all of them
        self.upper = upper
        self.curvature = curvature
        self.soft = soft  # their local numbers, on the host
        self.owned = numbering.owned
        self.size = lines.size
        self.owned_spans = device.spans(0, self.owned)

    def bounds(self) -> tuple[Vector, Vector]:
        """The lower and the upper bounds, each with an entry for every owned line."""
        shape = (self.owned,)
        return np.broadcast_to(self.lower, shape), np.broadcast_to(self.upper, shape)


class Norms(NamedTuple):
    """The squared norms of the costs and the row bounds, to which tolerances are relative."""

    cost_squared: float
    bounds_squared: float


class CrossedBounds(NamedTuple):
    """A row or a column whose lower bound exceeds its upper one."""

    kind: Kind
    number: int
    lower: float
    upper: float


@dataclass(frozen=True)
class Block:
    """One shard's entries of the matrix, with the costs and bounds of the lines that it owns.

    All shards call a product together. It refreshes the ghosts of the vector that it reads.
    """

    rows: Axis
    columns: Axis
    cost: Vector  # always minimised: the user's costs times `sense`
    sense: float  # −1 if the user maximises, and otherwise 1
    nonzeros: int
    transport: Transport
    has_soft_rows: bool = False  # on any shard
    coupling: Coupling | None = None
    convexity: Convexity = Convexity()  # noqa: RUF009
    units: Units = Units()  # of the whole problem  # noqa: RUF009

    @property
    def is_quadratic(self) -> bool:
        return self.columns.curvature is not None

    @property
    def device(self) -> Device:
        return self.rows.device

    @property
    def matrix(self) -> Sparse:
        """The entries by rows, which only a block on a CPU has in this form."""
        assert isinstance(self.rows.lines, StoredLines)
        return self.rows.lines.matrix

    def axis(self, kind: Kind) -> Axis:
        return self.rows if kind == "row" else self.columns

    def across(self, axis: Axis) -> Axis:
        return self.columns if axis is self.rows else self.rows

    def multiply(self, axis: Axis, vector: Vector, out: Vector) -> Vector:
        """Put A·vector (rows) or Aᵀ·vector (columns) in `out`, and return its owned part."""
        return self.fold(axis, PRODUCT, vector, out)

    def fold(self, axis: Axis, mode: int, vector: Vector, out: Vector) -> Vector:
        """Combine each line of `axis` with `vector`, in a mode of `kernels.products.sparse`."""
        self.across(axis).halo.broadcast(vector)
        axis.lines.fold(mode, vector, out)
        axis.halo.reduce(out, COMBINE[mode])
        return out[: axis.owned]

    def with_units(self) -> "Block":
        """This block, with the whole problem's units. All shards call this, with data on hosts."""
        bounds = (side for axis in (self.rows, self.columns) for side in (axis.lower, axis.upper))
        own = np.array([*Extent.of([self.cost]), *Extent.of(bounds)])
        whole = self.transport.gathered(own).max(axis=0).tolist()
        units = Units.of(Extent(*whole[:2]), Extent(*whole[2:]), self.is_quadratic)
        return replace(self, units=units)

    def norms(self) -> Norms:
        """This shard's terms of ‖c‖² and ‖q‖², where q is each row's larger finite bound."""
        sizes = bound_sizes(*self.rows.bounds())
        return Norms(self.device.inner(self.cost, self.cost), self.device.inner(sizes, sizes))

    def has_equalities(self) -> bool:
        return int(np.count_nonzero(np.equal(*self.rows.bounds()))) > len(self.rows.soft)

    def crossed_bounds(self) -> list[CrossedBounds]:
        """The first owned row and the first owned column, if any, whose bounds are crossed."""
        found = []
        for axis in (self.rows, self.columns):
            lower, upper = axis.bounds()
            if len(positions := self.device.to_host(np.flatnonzero(lower > upper))):
                ids = axis.numbering.to_global(positions)
                at = int(positions[ids.argmin()])
                bounds = float(lower[at]), float(upper[at])
                found.append(CrossedBounds(axis.numbering.kind, int(ids.min()), *bounds))
        return found


def finite_part(bounds: Vector) -> Vector:
    """`bounds` with zeros in place of the infinite ones."""
    return np.where(np.isfinite(bounds), bounds, 0.0)


def bound_sizes(lower: Vector, upper: Vector) -> Vector:
    """The larger finite magnitude of each entry's bounds."""
    return np.maximum(np.abs(finite_part(lower)), np.abs(finite_part(upper)))


def project_multipliers(multipliers: Vector, lower: Vector, upper: Vector) -> Vector:
    """`multipliers` with zeros where a positive one lacks a lower bound, or a negative an upper."""
    return np.where(np.isfinite(np.where(multipliers > 0, lower, upper)), multipliers, 0.0)
