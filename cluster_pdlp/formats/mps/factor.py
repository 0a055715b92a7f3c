"""Multiplying out the objective's factor F, for which MPS has no section."""

import warnings
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from cluster_pdlp.formats.mps.sorting import by_column, column_counts
from cluster_pdlp.model.errors import InputError, InputWarning
from cluster_pdlp.model.in_memory import MatrixPart
from cluster_pdlp.model.instance import Entries, Header, Share

MAX_PRODUCT_ENTRIES = 10_000_000  # in one triangle of FᵀF, which is held in memory


def multiplied_out(header: Header, share: Share) -> MatrixPart:
    """Return the lower triangle of FᵀF, with a warning, or refuse one that may be too large."""
    if not header.factor_nonzeros:
        return MatrixPart.of(None, 0, 1)
    lengths = column_counts(_transposed(share), header.factor_rows)
    used = np.count_nonzero(column_counts(share.factor_entries(), header.columns))
    most = min(int(lengths @ (lengths + 1.0)), int(used) * (int(used) + 1)) // 2
    if most > MAX_PRODUCT_ENTRIES:
        raise InputError(
            f"{header.source}: MPS cannot state the factor F, and F'F multiplied out may have "
            f"{most:,} entries, where the limit is {MAX_PRODUCT_ENTRIES:,}; keep the problem as a "
            "Parquet instance"
        )
    product = scipy.sparse.csr_array((header.columns, header.columns))
    for columns, rows, values in by_column(_transposed(share), lengths):
        shape = rows[-1] - rows[0] + 1, header.columns
        block = scipy.sparse.csr_array((values, (rows - rows[0], columns)), shape=shape)
        product += scipy.sparse.tril(block.T @ block, format="csr")
    if not np.isfinite(product.data).all():
        raise InputError(f"{header.source}: F'F overflows; scale the factor F down")
    warnings.warn(
        f"MPS cannot state the factor F, so it is lost: QUADOBJ holds Q + F'F, in which "
        f"{product.nnz:,} entries stand for the {header.factor_nonzeros:,} of F",
        InputWarning,
        stacklevel=2,
    )
    return MatrixPart.of(product, 0, 1)


def _transposed(share: Share) -> Iterator[Entries]:
    return (Entries(columns, rows, values) for rows, columns, values in share.factor_entries())
