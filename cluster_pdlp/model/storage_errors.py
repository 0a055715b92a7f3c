"""The exceptions for failed storage, which can carry the result that was not stored."""

from cluster_pdlp.model.errors import Error
from cluster_pdlp.model.result import Result


class StorageError(Error, OSError):
    """A file could not be written. If the solve had ended, `result` holds what was not stored."""

    result: Result | None = None


class OutageError(StorageError):
    """Storage kept failing in a way that tends to pass, so a later request may succeed."""
