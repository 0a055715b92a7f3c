"""METIS's partitions and orders of a graph, each computed in a process of its own.

METIS draws from the C library's `rand`, as do threads of ZeroMQ and Ray, so beside those its
answer would not be repeatable. It also keeps the GIL, which would silence a job's heartbeat.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse

from cluster_pdlp.model.arrays import Indices
from cluster_pdlp.model.errors import EngineError


def partition(
    graph: scipy.sparse.csr_array, weights: Indices, parts: int, imbalance: float
) -> Indices:
    """The part of each vertex of a symmetric `graph`, whose values are its edges' weights.

    METIS tries to keep each part's vertex `weights` within 1 + `imbalance` times the mean.
    """
    settings = np.array([parts, round(1000 * imbalance)])
    return _call("partition", graph.indptr, graph.indices, graph.data, weights, settings)


def nested_dissection(graph: scipy.sparse.csr_array) -> Indices:
    """The vertices of a symmetric `graph`, in an order of elimination that makes little fill."""
    return _call("order", graph.indptr, graph.indices)


def _call(task: str, *arrays: Indices) -> Indices:
    # As a script, the child starts sooner, since it imports neither this package nor NumPy.
    command = [sys.executable, "-S", "-P", str(Path(__file__).with_name("child.py")), task]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with tempfile.TemporaryFile() as request:
        for array in arrays:
            np.asarray(array, np.int64).tofile(request)
        request.seek(0)
        command += [str(len(array)) for array in arrays]
        child = subprocess.run(command, stdin=request, capture_output=True, env=environment)
    if child.returncode:
        cause = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise EngineError(f"METIS's process ended with code {child.returncode}. {cause}".strip())
    return np.frombuffer(child.stdout, np.int64).copy()
