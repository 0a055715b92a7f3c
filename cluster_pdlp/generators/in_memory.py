"""A generated LP, gathered in memory."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from cluster_pdlp.generators.family import Family
from cluster_pdlp.model.problem import Problem


def gather(batches: Iterable[Iterable[NDArray[Any]]]) -> list[NDArray[Any]]:
    """Join a stream's batches, into one array for each of their fields."""
    return [np.concatenate(field) for field in zip(*batches, strict=True)]


def as_problem(family: Family) -> Problem:
    cost, lower, upper = gather(family.columns())
    row_lower, row_upper = gather(family.rows())
    rows, columns, values = gather(family.entries())
    A = scipy.sparse.coo_array((values, (rows, columns)), shape=family.sizes[:2])
    return Problem(cost, A, row_lower, row_upper, lower, upper)
