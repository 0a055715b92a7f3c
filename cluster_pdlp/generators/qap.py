"""The linearisation of the quadratic assignment problem by Adams and Johnson (1994)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from cluster_pdlp.generators.family import Family, Sizes, parameter
from cluster_pdlp.generators.formulation import Formulation, Sum, Variables, divide, equations
from cluster_pdlp.generators.qaplib import read_qaplib
from cluster_pdlp.model.arrays import Indices, Vector
from cluster_pdlp.model.errors import InputError

LARGEST_DRAW = 99


@dataclass(frozen=True)
class Qap(Family):
    """Bound a quadratic assignment problem from below.

    Variables: x_ij, which puts facility i at location j, then y_ijkl for i < k and j ≠ l, which
    stands for x_ij x_kl. The last index runs fastest.
    """

    facilities: int = parameter(
        "Number of facilities, and of locations (n). Ignored if a file is given.", positive=True
    )
    file: str | None = parameter(
        "A QAPLIB file to read the flows and distances from. Default: draw them at random.", None
    )
    seed: int = parameter("Seed of the random flows and distances.", 1)

    PRESETS: ClassVar[dict[str, dict[str, Any]]] = {
        "tiny": {"facilities": 4},
        "small": {"facilities": 12},
        "medium": {"facilities": 50},
        "large": {"facilities": 100},
    }

    @property
    def sizes(self) -> Sizes:
        n = self.facilities
        products = (n * (n - 1)) ** 2 // 2
        return Sizes(2 * n + 2 * n * n * (n - 1), n * n + products, 2 * n**3 + 4 * products)

    def _check(self) -> None:
        if self.file is not None:
            object.__setattr__(self, "facilities", self.matrices.shape[1])
        if self.facilities < 2:
            raise InputError(f"facilities is {self.facilities}; expected 2 or more")

    @cached_property
    def matrices(self) -> Vector:
        """The flow and the distance matrix, stacked: read from `file`, or else drawn at random."""
        if self.file is not None:
            return read_qaplib(self.file)
        rng, n = np.random.default_rng(self.seed), self.facilities
        above = np.triu(rng.integers(LARGEST_DRAW + 1, size=(2, n, n)), 1)
        return (above + above.mT).astype(np.float64)

    def _formulate(self) -> Formulation:
        n, (flow, distance) = self.facilities, self.matrices
        # The y_ijkl of the pair (i, j) start at first[i n + j].
        first = np.append(0, np.repeat((n - 1 - np.arange(n)) * (n - 1), n).cumsum())

        def ordered(i: Indices, j: Indices, k: Indices, m: Indices) -> Indices:
            return first[i * n + j] + (k - i - 1) * (n - 1) + (m - (m > j))

        def product(i: Indices, j: Indices, k: Indices, m: Indices) -> Indices:
            """The number of y_ijkm, which is also y_kmij."""
            return np.where(i < k, ordered(i, j, k, m), ordered(k, m, i, j))

        def cost(index: Indices) -> Vector:
            ij = first.searchsorted(index, "right") - 1
            (i, j), (later, other) = divide(ij, n), divide(index - first[ij], n - 1)
            return 2 * flow[i, i + 1 + later] * distance[j, _skipping(j, other)]

        def over_locations(row: Indices, p: Indices) -> Indices:
            k, m, other = np.unravel_index(row, (n, n, n - 1))
            return product(_skipping(k, other), _skipping(m, p), k, m)

        def over_facilities(row: Indices, p: Indices) -> Indices:
            k, m, other = np.unravel_index(row, (n, n, n - 1))
            return product(_skipping(k, p), _skipping(m, other), k, m)

        x, y = Variables(n * n), Variables(int(first[-1]), cost)
        minus_x = Sum(x, lambda row, _: row // (n - 1), coefficient=-1.0)
        constraints = [
            equations(n, [Sum(x, lambda i, j: i * n + j, n)], 1.0),
            equations(n, [Sum(x, lambda j, i: i * n + j, n)], 1.0),
            equations(n * n * (n - 1), [Sum(y, over_locations, n - 1), minus_x]),
            equations(n * n * (n - 1), [Sum(y, over_facilities, n - 1), minus_x]),
        ]
        return Formulation([x, y], constraints, normalize=False)


def _skipping(excluded: Indices, p: Indices) -> Indices:
    """The p-th of the numbers other than `excluded`."""
    return p + (p >= excluded)
