"""A shard's private equalities, and the factor with which they can step together.

B is the scaled submatrix of the coupled lines. Its rows are the private equalities, and in a QP
the private inequalities too if they are the majority. Its columns are the private ones that have
entries in a few of those, and are not fixed.
"""

from typing import NamedTuple, cast

import numpy as np
import scipy.sparse

from cluster_pdlp import metis
from cluster_pdlp.kernels.cpu import Cpu
from cluster_pdlp.kernels.factorization.factor import Factor, Tree
from cluster_pdlp.kernels.products.sparse import count_across
from cluster_pdlp.loading.block import Block
from cluster_pdlp.loading.operator import Operator
from cluster_pdlp.model.arrays import Indices, Mask
from cluster_pdlp.model.errors import EngineError
from cluster_pdlp.model.packages import missing
from cluster_pdlp.shard.iterates import Iterates

_DENSE = 40  # a column in more equalities would fill the factor


class CoupledLines(NamedTuple):
    """Masks of the owned rows and columns that belong to B."""

    rows: Mask
    columns: Mask
    size: int  # a bound on the entries in those rows, and on those in a triangle of BBᵀ


class Equalities(NamedTuple):
    """The local numbers of B's rows and columns, and a factor of B W Bᵀ + S."""

    rows: Indices
    columns: Indices
    factor: Factor
    unequal: Mask  # of the `rows`, those that need a slack
    warning: str | None  # a sentence for the user, if METIS has failed


def coupled_lines(block: Block, limit: int) -> CoupledLines:
    """Find B without copying any of the matrix. Its factor may have `limit` entries."""
    operator = block.operator
    private = np.arange(operator.rows.owned) < operator.rows.numbering.private
    private[operator.rows.soft] = False
    equalities = private & np.equal(*block.bounds("row"))
    if operator.is_quadratic and 2 * np.count_nonzero(equalities) < np.count_nonzero(private):
        with_inequalities = _with_columns(block, private)
        if with_inequalities.size <= limit:
            return with_inequalities
    return _with_columns(block, equalities)


def _with_columns(block: Block, rows: Mask) -> CoupledLines:
    operator, columns = block.operator, np.less(*block.bounds("column"))
    columns[operator.columns.numbering.private :] = False
    counts = np.zeros(operator.columns.size, np.uint32)
    count_across(operator.matrix, rows, counts)
    entries, counts = int(counts.sum()), counts[: len(columns)]
    columns &= (counts > 0) & (counts <= _DENSE)
    return CoupledLines(rows, columns, entries + int(np.square(counts[columns]).sum()) // 2)


def factor_equalities(iterates: Iterates, coupled: CoupledLines, limit: int) -> Equalities:
    """Prepare the factor of the `coupled` lines, or of none if it would exceed `limit` entries."""
    operator, ordered, warning = iterates.operator, None, None
    rows, columns = np.flatnonzero(coupled.rows), np.flatnonzero(coupled.columns)
    if len(columns) and coupled.size <= limit:
        matrix = _submatrix(operator, rows, columns)
        rows, matrix = rows[used := np.diff(matrix.indptr) > 0], matrix[used]
        graph = _graph(matrix)
        order, warning = _elimination_order(graph)
        if (tree := Tree.of(graph, order, limit)).counts.sum() <= limit:
            ordered = graph, tree
    if not ordered:
        rows, columns, matrix = rows[:0], columns[:0], scipy.sparse.csr_array((0, 0))
        ordered = matrix, Tree(rows, rows, rows)
    matrix.data *= np.repeat(np.sqrt(iterates.dual.step_factor[rows]), np.diff(matrix.indptr))
    matrix.data *= np.sqrt(iterates.primal.step_factor[columns])[matrix.indices]
    factor = Factor(cast(Cpu, operator.device), matrix, *ordered)
    unequal = np.less(*iterates.block.bounds("row"))[rows]
    return Equalities(rows, columns, factor, unequal, warning)


def _submatrix(operator: Operator, rows: Indices, columns: Indices) -> scipy.sparse.csr_array:
    starts, indices, values, codes = operator.matrix
    # SciPy would copy all indices, were they unsigned or narrower than the starts.
    if max(len(indices), operator.columns.size) < 2**31:
        starts, indices = starts.astype(np.int32), indices.view(np.int32)  # type: ignore[assignment]
    stored, shape = operator.matrix.stored, (operator.rows.size, operator.columns.size)
    part = scipy.sparse.csr_array((stored, indices, starts), shape)[rows][:, columns]
    if len(codes):
        part.data = values[part.data]
    return part


def _graph(matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """The pattern of BBᵀ, without its diagonal."""
    pattern = matrix.astype(bool)
    graph = pattern @ pattern.T
    graph.setdiag(False)
    graph.eliminate_zeros()
    return graph


def _elimination_order(graph: scipy.sparse.csr_array) -> tuple[Indices, str | None]:
    """METIS's order, or SciPy's if METIS is missing or fails. A failure also gives a warning."""
    warning = None
    if not missing("pymetis"):
        try:
            return metis.nested_dissection(graph), None
        except EngineError as error:
            warning = f"{error}, so the metric's factor was ordered by minimum degree."
    return metis.minimum_degree(graph), warning
