"""Whether a whole symmetric matrix is positive semidefinite, by trying to factorise it."""

import numpy as np
import scipy.linalg
import scipy.sparse

from cluster_pdlp.direct.newton import FACTORIZING_PACKAGES, effort_of_graph, off_diagonal
from cluster_pdlp.loading.coupling import NOISE, ROUNDING_OF_DATA, Definiteness, noisy_rows
from cluster_pdlp.model.errors import DeclinedError
from cluster_pdlp.model.packages import missing, not_installed

_ROUNDING = 1e-11  # of the factorisation, as a part of a row's magnitudes
# LAPACK takes a tenth of a second for the first size, and some seconds for the second.
_SMALL, _LARGEST_DENSE = 1500, 8000
_DENSE = 0.05  # a matrix with this part of its entries fills its factor
_MOST_SECONDS = 5.0  # for a sparse factorisation, as modelled


def definiteness(Q: scipy.sparse.csr_array, memory: int) -> Definiteness:
    """Judge `Q`, which has no diagonal entry that is negative beyond noise.

    Raises DeclinedError if that would take over `memory` bytes or some seconds.
    """
    diagonal = Q.diagonal()
    coupled = np.flatnonzero(np.diff(Q.indptr) > (diagonal > 0))
    noise = NOISE * diagonal.max() * noisy_rows(Q, diagonal)
    Q = scipy.sparse.csr_array(Q + scipy.sparse.diags_array(noise))
    scales = scipy.sparse.diags_array(Q.diagonal()[coupled] ** -0.5)
    Q = scipy.sparse.csr_array(scales @ Q[coupled][:, coupled] @ scales)
    is_definite = _has_cholesky_factor if _is_dense(Q, memory) else _has_positive_pivots
    magnitudes = scipy.sparse.diags_array(abs(Q).sum(axis=1))
    if not noise.any() and is_definite(Q + _ROUNDING * magnitudes):
        return Definiteness.SEMIDEFINITE
    if is_definite(Q + ROUNDING_OF_DATA * magnitudes):
        return Definiteness.WITHIN_ROUNDING_OF_DATA
    return Definiteness.INDEFINITE


def _is_dense(Q: scipy.sparse.csr_array, memory: int) -> bool:
    """Whether to factorise `Q` as a dense matrix, or else as a sparse one."""
    size = Q.shape[0]
    fits_dense = size <= _LARGEST_DENSE and 8 * size**2 <= memory
    if size <= _SMALL or (fits_dense and Q.nnz >= _DENSE * size**2):
        return True
    obstacle = _obstacle_to_sparse_factors(Q, memory)
    if obstacle and not fits_dense:
        raise DeclinedError(obstacle)
    return bool(obstacle)


def _obstacle_to_sparse_factors(Q: scipy.sparse.csr_array, memory: int) -> str | None:
    if lacking := missing(*FACTORIZING_PACKAGES):
        return f"it cannot be factorised, as {not_installed(lacking)}"
    need = effort_of_graph(off_diagonal(Q), memory)
    if need.memory > memory or need.seconds > _MOST_SECONDS:
        return "factorising it would take too long or too much memory"
    return None


def _has_cholesky_factor(Q: scipy.sparse.csr_array) -> bool:
    try:
        scipy.linalg.cholesky(Q.toarray(order="F"), overwrite_a=True, check_finite=False)
    except scipy.linalg.LinAlgError:
        return False
    return True


def _has_positive_pivots(Q: scipy.sparse.csr_array) -> bool:
    import qdldl  # a dense Q needs no QDLDL

    try:
        _, pivots, _ = qdldl.Solver(scipy.sparse.triu(Q, format="csc"), upper=True).factors()
    except (RuntimeError, ValueError):  # a pivot is zero
        return False
    return bool((pivots > 0).all())
