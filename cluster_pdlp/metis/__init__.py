"""METIS's partitions and orders of a graph, each computed in a process of its own.

METIS draws from the C library's `rand`, as do threads of ZeroMQ and Ray, so beside those its
answer would not be repeatable. It also keeps the GIL, which would silence a job's heartbeat.
"""

import logging
import os
import sys
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
import scipy.sparse

from cluster_pdlp.model.arrays import Indices
from cluster_pdlp.model.errors import EngineError
from cluster_pdlp.model.packages import missing
from cluster_pdlp.processes import run_python


def partition(
    graph: scipy.sparse.csr_array, weights: Indices, parts: int, imbalance: float
) -> Indices:
    """The part of each vertex of a symmetric `graph`, whose values are its edges' weights.

    METIS tries to keep each part's vertex `weights` within 1 + `imbalance` times the mean.
    Where it is not installed, the parts are `breadth_first_runs`.
    """
    if missing("pymetis"):
        return breadth_first_runs(graph, weights, parts)
    settings = np.array([parts, round(1000 * imbalance)])
    return _call("partition", graph.indptr, graph.indices, graph.data, weights, settings)


def breadth_first_runs(graph: scipy.sparse.csr_array, weights: Indices, parts: int) -> Indices:
    """A cruder partition that needs no process: even runs of a breadth-first order."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee  # slow to import

    order, owners = reverse_cuthill_mckee(graph, symmetric_mode=True), np.empty(len(weights), int)
    owners[order] = (np.cumsum(weights[order]) - weights[order]) * parts // weights.sum()
    return owners


def nested_dissection(graph: scipy.sparse.csr_array) -> Indices:
    """The vertices of a symmetric `graph`, in an order of elimination that makes little fill."""
    return _call("order", graph.indptr, graph.indices)


def minimum_degree(graph: scipy.sparse.csr_array) -> Indices:
    """Another order of little fill, which needs no process: SuperLU's multiple minimum degree.

    SciPy offers that order only with a factorisation, so this one drops every entry that it can.
    """
    from scipy.sparse.linalg import spilu  # slow to import

    dominant = graph.astype(bool) + scipy.sparse.diags_array(2.0 + np.diff(graph.indptr) ** 2.0)
    places = spilu(
        dominant.tocsc(),
        drop_tol=1,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    ).perm_c
    return np.argsort(places)


def _call(task: str, *arrays: Indices) -> Indices:
    """Run a task of `child.py`, and once more if that fails, as memory may have been freed."""
    # As a script, the child starts sooner, since it imports neither this package nor NumPy.
    script = ["-S", str(Path(__file__).with_name("child.py")), task]
    script += [str(len(array)) for array in arrays]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}

    def write(request: IO[bytes]) -> None:
        for array in arrays:
            request.write(np.ascontiguousarray(array, np.int64).data)  # `tofile` may fail unseen

    run = partial(run_python, "METIS's process", script, write, EngineError, env=environment)
    try:
        output = run()
    except EngineError as error:
        logging.getLogger("cluster_pdlp").warning(f"{error}; trying again")
        output = run()
    return np.frombuffer(output, np.int64).copy()
