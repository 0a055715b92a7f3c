"""A first-order linear-programming solver that shards its matrix across a cluster."""

from typing import TYPE_CHECKING, Any

from cluster_pdlp.jobs.inputs import read
from cluster_pdlp.jobs.solve import solve
from cluster_pdlp.model.errors import EngineError, Error, InputError, InputWarning, StorageError
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.result import Progress, Result, Status

if TYPE_CHECKING:
    from cluster_pdlp.formats.parquet.writer import InstanceWriter

__version__ = "0.1.0"

__all__ = [
    "EngineError",
    "Error",
    "InputError",
    "InputWarning",
    "InstanceWriter",
    "Problem",
    "Progress",
    "Result",
    "Status",
    "StorageError",
    "read",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name == "InstanceWriter":  # on first use, as PyArrow is slow to import
        from cluster_pdlp.formats.parquet.writer import InstanceWriter

        return InstanceWriter
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
