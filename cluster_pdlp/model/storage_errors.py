"""The exceptions for failed storage, which can carry the result that was not stored."""

from cluster_pdlp.model.errors import Error, UnreadableError
from cluster_pdlp.model.result import Result


class StorageError(Error, OSError):
    """A file could not be written. If the solve had ended, `result` holds what was not stored."""

    result: Result | None = None


class OutageError(StorageError):
    """Storage kept failing or refusing, though a later request may succeed."""


# The errors that say nothing about what is stored, so that nothing may be concluded from them.
OUT_OF_REACH = OutageError, UnreadableError
