"""A generated family, gathered in memory."""

import numpy as np
import scipy.sparse

import cluster_pdlp as cp


def gather(batches):
    return [np.concatenate(field) for field in zip(*batches, strict=True)]


def as_problem(family):
    cost, lower, upper = gather(family.columns())
    rows, columns, values = gather(family.entries())
    A = scipy.sparse.coo_array((values, (rows, columns)), shape=family.sizes[:2])
    return cp.Problem(cost, A, *gather(family.rows()), lower, upper)
