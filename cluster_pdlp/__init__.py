"""A first-order linear-programming solver that shards its matrix across a cluster."""

from cluster_pdlp.jobs.inputs import read
from cluster_pdlp.jobs.solve import solve
from cluster_pdlp.model.errors import EngineError, Error, InputError, InputWarning, StorageError
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.result import Progress, Result, Status

__version__ = "0.1.0"

__all__ = [
    "EngineError",
    "Error",
    "InputError",
    "InputWarning",
    "Problem",
    "Progress",
    "Result",
    "Status",
    "StorageError",
    "read",
    "solve",
]
