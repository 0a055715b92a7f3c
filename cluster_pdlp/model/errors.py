"""The exceptions and the warning that users see."""


class Error(Exception):
    """The base of every exception that this package raises on purpose."""


class InputError(Error, ValueError):
    """A problem, file or option is wrong. The message names the place and the cause."""


class StorageError(Error, OSError):
    """A result could not be written, or storage kept failing."""


class EngineError(Error, RuntimeError):
    """The cluster could not be reached, or a shard or the driver was lost."""


class InputWarning(UserWarning):
    """The input was accepted, but it may not mean what its author intended."""
