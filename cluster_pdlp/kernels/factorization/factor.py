"""A sparse factorisation whose pattern is found once, and whose values change often."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cluster_pdlp.kernels.cpu import Cpu
from cluster_pdlp.kernels.factorization import dense, multifrontal
from cluster_pdlp.kernels.factorization.fronts import Shape
from cluster_pdlp.kernels.products.sparse import Sparse
from cluster_pdlp.model.arrays import Vector


class Pattern(NamedTuple):
    """The fixed parts of the symmetric matrix G W Gᵀ + E + S, whose W and S are diagonal."""

    product: scipy.sparse.csr_array  # G
    links: scipy.sparse.csr_array  # E, which has no diagonal

    def graph(self) -> scipy.sparse.csr_array:
        """Where the matrix has entries, off its diagonal and perhaps on it."""
        marks = self.product.astype(bool)
        return marks @ marks.T + self.links.astype(bool)


class Factor:
    """Solves with a matrix of this `pattern`, by eliminating its rows as `shape` has planned.

    There is no pivoting, so the matrix must be positive definite or quasi-definite. The nodes that
    `shape` keeps are left to the caller: `update` gives their Schur complement, and `solve` asks
    for the solution of a system with that.

    The shape's `order` has the matrix's row for each entry of `unknowns`.
    """

    def __init__(
        self, cpu: Cpu, pattern: Pattern, graph: scipy.sparse.csr_array, shape: Shape
    ) -> None:
        self._cpu, order = cpu, shape.order
        self._fronts, self._stages, room = shape.planned(graph, cpu.threads)
        product = pattern.product[order]
        links = scipy.sparse.triu(pattern.links[order][:, order], format="csr")
        self._matrices = Sparse.of(product), Sparse.of(product.T.tocsr()), Sparse.of(links)
        size, tallest = len(order), (shape.widths + shape.rests).max()
        self.unknowns = np.zeros(size)
        self._kept_unknowns = self.unknowns[shape.firsts[-2] :]
        self._panels = np.zeros(self._fronts.panels[-1] + dense.PADDING)
        self._updates = np.empty(room)
        # A thread touches only the pages of its own nodes in these.
        self._places = np.empty((cpu.threads, size), np.uint32)
        self._changes = np.zeros((cpu.threads, size))
        self._scratch = np.empty((cpu.threads, tallest))

    def update(self, weights: Vector, diagonal: Vector) -> Vector:
        """Factorise for W = `weights` and S = `diagonal`, by node, and return the Schur complement.

        That is a square matrix of which only the entries on and above the diagonal are set.
        """
        terms = multifrontal.Terms(*self._matrices, weights, diagonal)
        arguments = self._fronts, terms, self._panels, self._updates, self._places
        count, kept = len(self._fronts.turns), len(self._kept_unknowns)
        for shares in [*(stage.shares for stage in self._stages), [(0, count - 1, count)]]:
            self._cpu.run(multifrontal.factorize, shares, *arguments)
        return self._panels[self._fronts.panels[-2] : self._fronts.panels[-1]].reshape(kept, kept)

    def solve(self, solve_kept: Callable[[Vector], None]) -> None:
        """Replace the right-hand side in `unknowns` by the solution, as `solve_kept` does too."""
        arguments = self._fronts, self._panels, self.unknowns, self._scratch
        for shares, later in self._stages:
            self._cpu.run(multifrontal.forward, shares, *arguments, self._changes)
            for changes in self._changes[: len(shares)]:
                self.unknowns[later] += changes[later]
                changes[later] = 0.0
        solve_kept(self._kept_unknowns)
        for shares, _ in reversed(self._stages):
            self._cpu.run(multifrontal.backward, shares, *arguments)
