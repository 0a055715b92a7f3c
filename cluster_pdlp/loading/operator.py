"""One shard's part of the matrices A, F and Q, and products with the whole of them."""

from dataclasses import dataclass, field, replace
from typing import cast

import scipy.sparse

from cluster_pdlp.exchange.halo import Halo
from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.kernels.cuda.sliced import SlicedLines
from cluster_pdlp.kernels.device import Device, Spans
from cluster_pdlp.kernels.products.lines import Lines, StoredLines
from cluster_pdlp.kernels.products.sparse import COMBINE, PRODUCT, Sparse
from cluster_pdlp.loading.coupling import Convexity, Coupling
from cluster_pdlp.loading.numbering import Numbering
from cluster_pdlp.model.arrays import NO_LINES, Indices, Vector
from cluster_pdlp.model.instance import Kind


@dataclass(eq=False)
class Axis:
    """The rows or the columns of an operator.

    A local vector has `size` entries, [private | shared | ghosts], and `owned` before the ghosts.

    With a quadratic objective each owned line has a `curvature`. A column's is its entry of Q if
    it has no other. A row of F is a `soft` one, whose curvature is 1 and whose bounds are 0.
    """

    device: Device
    numbering: Numbering
    halo: Halo
    lines: Lines
    curvature: Vector | None = None
    soft: Indices = field(default_factory=NO_LINES.copy)  # their local numbers, on the host

    def __post_init__(self) -> None:
        self.kind: Kind = self.numbering.kind
        self.owned: int = self.numbering.owned
        self.size: int = self.lines.size
        self.owned_spans: Spans = self.device.spans(0, self.owned)


@dataclass(frozen=True)
class Operator:
    """One shard's entries, in the user's units, with their numbering and their halos.

    All shards call a product together. It refreshes the ghosts of the vector that it reads.
    """

    rows: Axis
    columns: Axis
    nonzeros: int
    transport: Transport
    has_soft_rows: bool = False  # on any shard
    coupling: Coupling | None = None
    convexity: Convexity = field(default_factory=Convexity)

    @property
    def is_quadratic(self) -> bool:
        return self.columns.curvature is not None

    @property
    def device(self) -> Device:
        return self.rows.device

    @property
    def matrix(self) -> Sparse:
        """The entries by rows, which only an operator on a CPU has in this form."""
        assert isinstance(self.rows.lines, StoredLines)
        return self.rows.lines.matrix

    def matrix_on_host(self) -> scipy.sparse.csr_array:
        """The entries by rows, from any device. They must not be changed."""
        return cast(StoredLines | SlicedLines, self.rows.lines).on_host(self.columns.size)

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

    def product(self, axis: Axis, vector: Vector, mode: int = PRODUCT) -> Vector:
        """What `fold` gives, in a new vector. `vector` need not have room for its ghosts."""
        size, empty = self.across(axis).size, self.device.xp.empty
        if len(vector) < size:
            owned, vector = vector, empty(size)
            vector[: len(owned)] = owned
        return self.fold(axis, mode, vector, empty(axis.size))

    def linear_part(self) -> "Operator":
        """The same entries without any curvature, so that soft rows are ordinary ones."""
        rows, columns = (replace(axis, curvature=None) for axis in (self.rows, self.columns))
        return replace(self, rows=rows, columns=columns, coupling=None)
