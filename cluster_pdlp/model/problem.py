"""A linear or quadratic program held in memory."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from cluster_pdlp.model.arrays import Vector, as_bounds, as_floats, as_vector, first, without_torch
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.names import Names, label

# Qᵢⱼ and Qⱼᵢ may differ by this part of √(Qᵢᵢ Qⱼⱼ), as sums in single precision do. In a row that
# should be zero, the diagonal entry counts as this part of the largest.
_ASYMMETRY, _LEAST_DIAGONAL = 1e-5, 1e-7


class Problem:
    """A program in memory: minimise or maximise cᵀx + ½ xᵀ(Q + FᵀF)x + offset, subject to

        row_lower ≤ A x ≤ row_upper        col_lower ≤ x ≤ col_upper

    `A` is a SciPy or torch matrix, a dense one, or None for no rows. A scalar bound applies to
    every row or column. A bound of None, or of magnitude 1e20 or more, is infinite. The arguments
    are copied; `A` is kept as a `scipy.sparse.csr_array` with repeated entries added up.

    Without `Q` and `F` the program is linear. `Q` is a symmetric matrix, or the vector of a
    diagonal one, and `F` has any number of rows. Each is kept as `A` is, or as None if it is zero.

    A reader sets `relaxed` if it made integer columns continuous, and keeps its `warnings`. Every
    result of the problem repeats both.
    """

    def __init__(
        self,
        c: ArrayLike,
        A: Any,
        row_lower: ArrayLike | None,
        row_upper: ArrayLike | None,
        col_lower: ArrayLike | None = 0.0,
        col_upper: ArrayLike | None = np.inf,
        offset: float = 0.0,
        maximize: bool = False,
        *,
        row_names: Iterable[str] | None = None,
        col_names: Iterable[str] | None = None,
        name: str = "",
        Q: Any = None,
        F: Any = None,
        relaxed: bool = False,
        warnings: Iterable[str] = (),
    ) -> None:
        self.c = as_floats(c, "c")
        if self.c.ndim != 1:
            raise InputError(f"c has shape {self.c.shape}; expected a vector, one cost per column")
        self.A = as_matrix(A, len(self.c))
        rows, columns = self.A.shape
        self.row_lower = _as_bounds(row_lower, -np.inf, rows, "row_lower", "row")
        self.row_upper = _as_bounds(row_upper, np.inf, rows, "row_upper", "row")
        self.col_lower = _as_bounds(col_lower, -np.inf, columns, "col_lower", "column")
        self.col_upper = _as_bounds(col_upper, np.inf, columns, "col_upper", "column")
        self.row_names = _as_names(row_names, rows, "row_names")
        self.col_names = _as_names(col_names, columns, "col_names")
        constant = as_floats(offset, "offset")
        if constant.ndim or not np.isfinite(constant):
            raise InputError(f"offset is {offset!r}; expected a finite number")
        self.offset = float(constant)
        if not isinstance(maximize, bool | np.bool_):
            raise InputError(f"maximize is {maximize!r}; expected True or False")
        self.maximize = bool(maximize)
        self.name = name
        self.relaxed, self.warnings = bool(relaxed), tuple(warnings)
        self._check_values()
        self.Q = self._symmetric(self._quadratic_term(_with_diagonal(Q, columns), "Q"))
        self.F = self._quadratic_term(F, "F")

    @classmethod
    def from_blocks(
        cls,
        c: ArrayLike,
        G: Any = None,
        h: ArrayLike | None = None,
        A: Any = None,
        b: ArrayLike | None = None,
        l: ArrayLike | None = 0.0,  # noqa: E741
        u: ArrayLike | None = np.inf,
    ) -> "Problem":
        """Make the problem min cᵀx with Gx ≥ h, Ax = b and l ≤ x ≤ u. G's rows come before A's."""
        cost, blocks, sides = as_floats(c, "c"), [], []
        for matrix, side, names in [(G, h, "Gh"), (A, b, "Ab")]:
            blocks.append(as_matrix(matrix, cost.size, names[0]))
            if side is None and blocks[-1].shape[0]:
                raise InputError(f"{names[0]} is given without {names[1]}")
            given: Any = [] if side is None else side
            sides.append(as_vector(given, blocks[-1].shape[0], names[1], f"row of {names[0]}"))
        upper = np.r_[np.full_like(sides[0], np.inf), sides[1]]
        return cls(cost, scipy.sparse.vstack(blocks), np.concatenate(sides), upper, l, u)

    def __repr__(self) -> str:
        rows, columns = self.A.shape
        title = f" {self.name!r}" if self.name else ""
        sense = "maximize" if self.maximize else "minimize"
        sense += "" if self.Q is None and self.F is None else " a quadratic"
        return f"<Problem{title}: {sense}, {rows} rows, {columns} columns, {self.A.nnz} nonzeros>"

    def _quadratic_term(self, given: Any, what: str) -> scipy.sparse.csr_array | None:
        matrix = as_matrix(given, len(self.c), what)
        if (k := first(~np.isfinite(matrix.data))) is not None:
            row, column = (int(index[k]) for index in matrix.tocoo().coords)
            raise InputError(
                f"{what} is {matrix.data[k]} at row {row}, "
                f"{label('column', column, self.col_names)}; entries must be finite"
            )
        return matrix if matrix.nnz else None

    def _symmetric(self, Q: scipy.sparse.csr_array | None) -> scipy.sparse.csr_array | None:
        """Return `Q` with any rounding between its triangles evened out, or refuse it."""
        if Q is None or not (skew := (Q - Q.T).tocoo()).nnz:
            return Q
        sizes = np.abs(Q.diagonal())
        roots = np.sqrt(sizes.clip(_LEAST_DIAGONAL * sizes.max()))
        allowed = _ASYMMETRY * roots[skew.row] * roots[skew.col]
        if (k := first(abs(skew.data) > allowed)) is not None:
            i, j = int(skew.row[k]), int(skew.col[k])
            raise InputError(
                f"Q is not symmetric: Q[{i}, {j}] is {Q[i, j]} and Q[{j}, {i}] is {Q[j, i]}. "
                "Give both triangles"
            )
        return as_matrix(Q / 2 + Q.T / 2, len(self.c))

    def _check_values(self) -> None:
        if (j := first(~np.isfinite(self.c))) is not None:
            column = label("column", j, self.col_names)
            raise InputError(f"c is {self.c[j]} at {column}; costs must be finite")
        if (k := first(~np.isfinite(self.A.data))) is not None:
            row = label("row", int(np.searchsorted(self.A.indptr, k, "right")) - 1, self.row_names)
            column = label("column", self.A.indices[k], self.col_names)
            raise InputError(f"A is {self.A.data[k]} at {row}, {column}; entries must be finite")
        for what, bounds, impossible, kind, names in [
            ("row_lower", self.row_lower, np.inf, "row", self.row_names),
            ("row_upper", self.row_upper, -np.inf, "row", self.row_names),
            ("col_lower", self.col_lower, np.inf, "column", self.col_names),
            ("col_upper", self.col_upper, -np.inf, "column", self.col_names),
        ]:
            if (i := first(np.isnan(bounds) | (bounds == impossible))) is not None:
                raise InputError(
                    f"{what} is {bounds[i]} at {label(kind, i, names)}; expected a magnitude "
                    f"below 1e20, or {-impossible} for no bound"
                )


def as_matrix(A: Any, columns: int, what: str = "A") -> scipy.sparse.csr_array:
    """Copy a matrix to a checked float64 CSR array, with no repeated or zero entries."""
    A = without_torch(A)
    if A is None:
        return scipy.sparse.csr_array((0, columns))
    if not scipy.sparse.issparse(A):
        A = as_floats(A, what)
        if A.shape == (0,):
            A = A.reshape(0, columns)
    elif np.iscomplexobj(A):
        raise InputError(f"{what} must hold real numbers: it holds complex numbers")
    if A.ndim != 2 or A.shape[1] != columns:
        raise InputError(f"{what} has shape {A.shape}; expected (rows, {columns}) to match c")
    # Convert the values first: repeated entries of a narrow integer type could overflow.
    matrix = scipy.sparse.csr_array(A.astype(np.float64))
    try:
        matrix.check_format(full_check=True)
    except ValueError as error:
        raise InputError(f"{what} is not a valid sparse matrix: {error}") from None
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def mirrored(triangle: Any) -> scipy.sparse.csr_array:
    """Return the symmetric matrix that has this sparse lower `triangle`."""
    return scipy.sparse.csr_array(triangle + scipy.sparse.tril(triangle, -1).T)


def _with_diagonal(Q: Any, columns: int) -> Any:
    """Return `Q` as a square matrix, of which a scalar or a vector is the diagonal."""
    if Q is None:
        return None
    Q = without_torch(Q)
    Q = Q if scipy.sparse.issparse(Q) else as_floats(Q, "Q")
    if Q.shape not in ((), (columns,), (columns, columns)):
        raise InputError(
            f"Q has shape {Q.shape}; expected ({columns}, {columns}) to match c, or ({columns},) "
            "for a diagonal"
        )
    if Q.ndim == 2:
        return Q
    diagonal = as_vector(Q.toarray() if scipy.sparse.issparse(Q) else Q, columns, "Q", "column")
    return scipy.sparse.diags_array(diagonal, shape=(columns, columns))


def _as_bounds(bounds: ArrayLike | None, missing: float, size: int, what: str, per: str) -> Vector:
    return as_vector(as_bounds(bounds, missing, what), size, what, per)


def _as_names(names: Iterable[str] | None, size: int, what: str) -> Names | None:
    if names is None:
        return None
    packed = Names.of(names)
    if len(packed) != size:
        raise InputError(f"{what} has {len(packed)} names; expected {size}")
    return packed
