"""A first-order solver for linear and quadratic programs that shards them across a cluster."""

import importlib
from typing import TYPE_CHECKING, Any

from cluster_pdlp.formats.inputs import read
from cluster_pdlp.jobs.solve import solve
from cluster_pdlp.model.errors import EngineError, Error, InputError, InputWarning
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.result import Progress, Result, Status
from cluster_pdlp.model.storage_errors import StorageError
from cluster_pdlp.model.version import __version__ as __version__

if TYPE_CHECKING:
    from cluster_pdlp.formats.parquet.writer import InstanceWriter
    from cluster_pdlp.integrations.scipy import linprog
    from cluster_pdlp.jobs.job import Job, JobStatus
    from cluster_pdlp.jobs.submit import submit
    from cluster_pdlp.tools.export import export

__all__ = [
    "EngineError",
    "Error",
    "InputError",
    "InputWarning",
    "InstanceWriter",
    "Job",
    "JobStatus",
    "Problem",
    "Progress",
    "Result",
    "Status",
    "StorageError",
    "export",
    "linprog",
    "read",
    "solve",
    "submit",
]

# Imported on first use, as PyArrow and scipy.optimize are slow to import.
_LATE = {
    "InstanceWriter": "formats.parquet.writer",
    "Job": "jobs.job",
    "JobStatus": "jobs.job",
    "export": "tools.export",
    "linprog": "integrations.scipy",
    "submit": "jobs.submit",
}


def __getattr__(name: str) -> Any:
    if name in _LATE:
        return getattr(importlib.import_module(f"cluster_pdlp.{_LATE[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
