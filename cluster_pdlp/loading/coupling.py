"""The part of Q that ties columns together, as one shard holds it."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cluster_pdlp.exchange.halo import Halo
from cluster_pdlp.kernels.device import Device
from cluster_pdlp.kernels.products.lines import Lines, StoredLines
from cluster_pdlp.kernels.products.sparse import Sparse
from cluster_pdlp.model.arrays import Mask, Vector

# A singular Q that was written with six digits is indefinite by up to this part of its entries.
ROUNDING_OF_DATA = 1e-5
# A row of Q that should be zero holds what is left of sums that cancel. That may be this part of
# the largest diagonal entry.
NOISE = 1e-9


def noisy_rows(Q: scipy.sparse.csr_array, diagonal: Vector) -> Mask:
    """The rows whose own entry on the `diagonal` is negative, or too small for another entry."""
    entries, sizes = Q.tocoo(), np.abs(diagonal)
    own, others = diagonal[entries.row], sizes[entries.col]
    too_small = (own <= others) & (entries.data**2 > (1 + 4 * ROUNDING_OF_DATA) * own * others)
    return np.bincount(entries.row[too_small], minlength=Q.shape[0]) > 0


class Definiteness(Enum):
    SEMIDEFINITE = auto()
    WITHIN_ROUNDING_OF_DATA = auto()
    INDEFINITE = auto()


@dataclass
class Coupling:
    """The owned rows of S, which is Q without the rows that have only a diagonal entry.

    S has ghosts of its own, so a vector for it has `size` entries: the owned columns, then those.
    """

    device: Device
    lines: Lines
    halo: Halo
    size: int
    nonzeros: int
    columns: Mask  # the owned ones whose row of S is not empty
    margins: Vector  # vᵀSv below −Σ margin · v² is negative beyond the rounding of the data

    @property
    def matrix(self) -> Sparse:
        """The entries by rows, which only a CPU has in this form."""
        assert isinstance(self.lines, StoredLines)
        return self.lines.matrix

    def fold(self, mode: int, owned: Vector) -> Vector:
        """Return S or |S|, by `mode`, times a vector of which each shard gives its `owned` part."""
        vector, out = self.device.xp.empty(self.size), self.device.xp.empty(len(owned))
        vector[: len(owned)] = owned
        self.halo.broadcast(vector)
        self.lines.fold(mode, vector, out)
        return out


class Defect(NamedTuple):
    """An entry of Q, as of a minimisation, that no positive semidefinite matrix could have."""

    row: int
    column: int
    value: float


class Convexity(NamedTuple):
    """What a shard's rows of Q show. Q is convex if those of all shards are `dominant`."""

    defect: Defect | None = None
    dominant: bool = True  # whether each diagonal entry outweighs the rest of its row
