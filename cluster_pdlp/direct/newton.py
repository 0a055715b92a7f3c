"""The linear system of an interior-point step, and what factorising it would take.

    [ −(Q + D + ρ)  Aᵀ ] [Δv]
    [       A        ρ ] [Δy]

With ρ > 0 it is quasi-definite, so any symmetric order gives an LDLᵀ. That covers free columns
(D = 0) and dependent rows, and a fill-reducing order leaves dense columns for last.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from cluster_pdlp import metis
from cluster_pdlp.kernels.factorization.fronts import elimination_tree
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.errors import EngineError, HelperFailedError

FACTORIZING_PACKAGES = "qdldl", "pymetis"

_REFINEMENTS = 6
_SOLVED = 1e-12

# QDLDL orders by minimum degree, for which nested dissection is only an estimate.
BYTES_PER_ENTRY = 3 * 16
_MULTIPLICATIONS_PER_SECOND = 1e9


class Effort(NamedTuple):
    """An estimate of the memory and the time that factorising the Newton system takes."""

    memory: int  # bytes
    seconds: float  # roughly, for one factorisation


def effort(A: scipy.sparse.csc_array, Q: scipy.sparse.csr_array, memory: int) -> Effort:
    """Estimate the memory and the time of factorising a Newton system, without factorising it."""
    graph = scipy.sparse.block_array([[off_diagonal(Q), A.T], [A, None]], format="csr")
    return effort_of_graph(graph, memory)


def off_diagonal(Q: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array(Q - scipy.sparse.diags_array(Q.diagonal()))


def effort_of_graph(graph: scipy.sparse.csr_array, memory: int) -> Effort:
    """Estimate the effort for a symmetric matrix that has the pattern `graph` beside its diagonal.

    Counting stops once more than `memory` bytes are needed.
    """
    try:
        order = metis.nested_dissection(graph)
    except EngineError as error:
        raise HelperFailedError(str(error)) from None
    counts = elimination_tree(graph, order, memory // BYTES_PER_ENTRY)[1]
    work = np.sum(counts.astype(float) ** 2) / 2
    return Effort(BYTES_PER_ENTRY * int(counts.sum()), work / _MULTIPLICATIONS_PER_SECOND)


class NewtonSystem:
    """Factorises and solves the regularised system [−(Q + D + ρ), Aᵀ; A, ρ] for (Δv, Δy)."""

    def __init__(self, A: scipy.sparse.csc_array, Q: scipy.sparse.csr_array) -> None:
        self._A, self._curvature, self._coupling = A, Q.diagonal(), off_diagonal(Q)
        rows, self._columns = A.shape
        unit = scipy.sparse.eye_array
        self.upper = scipy.sparse.block_array(
            [[unit(self._columns) - scipy.sparse.triu(self._coupling), A.T], [None, unit(rows)]]
        ).tocsc()
        self.upper.sort_indices()
        self._diagonal = np.empty(rows + self._columns)
        self._factors: Any = None

    def factorize(self, barrier: Vector, regularization: float) -> bool:
        """Factorise the system with D = `barrier` and ρ = `regularization`.

        Returns False if rounding made a pivot zero.
        """
        import qdldl  # a solve that factorises nothing needs no QDLDL

        self._diagonal[: self._columns] = -(self._curvature + barrier + regularization)
        self._diagonal[self._columns :] = regularization
        self.upper.data[self.upper.indptr[1:] - 1] = self._diagonal
        try:
            if self._factors is None:
                self._factors = qdldl.Solver(self.upper, upper=True)
            else:
                self._factors.update(self.upper, upper=True)
        except (RuntimeError, ValueError):
            return False
        return True

    def solve(self, for_columns: Vector, for_rows: Vector) -> tuple[Vector, Vector, float]:
        """Solve the factorised system for a right-hand side in two parts, with refinement.

        Returns Δv, Δy, and the relative residual that is left.
        """
        assert self._factors
        target = np.r_[for_columns, for_rows]
        size = np.abs(target).max() or 1.0
        best, residual, error = np.zeros_like(target), target, np.inf
        for _ in range(_REFINEMENTS):
            trial = best + self._factors.solve(residual)
            v, y = np.split(trial, [self._columns])
            beside_diagonal = np.r_[self._A.T @ y - self._coupling @ v, self._A @ v]
            residual = target - self._diagonal * trial - beside_diagonal
            previous_error, trial_error = error, np.abs(residual).max() / size
            if trial_error < previous_error:
                best, error = trial, trial_error
            if not _SOLVED < trial_error < previous_error / 2:
                break
        return best[: self._columns], best[self._columns :], error
