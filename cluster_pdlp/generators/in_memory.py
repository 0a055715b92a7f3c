"""A generated LP, gathered in memory."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cluster_pdlp.generators.family import Family
from cluster_pdlp.model.in_memory import gathered
from cluster_pdlp.model.problem import Problem


def gather(batches: Iterable[Iterable[NDArray[Any]]]) -> list[NDArray[Any]]:
    """Join a stream's batches, into one array for each of their fields."""
    return [np.concatenate(field) for field in zip(*batches, strict=True)]


def as_problem(family: Family) -> Problem:
    cost, lower, upper = gather(family.columns())
    row_lower, row_upper = gather(family.rows())
    A = gathered(family.entries(), len(row_lower), len(cost))
    return Problem(cost, A, row_lower, row_upper, lower, upper)
