"""Retrying requests to object storage after transient failures."""

import io
import random
import re
import time
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

PAUSES = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0)

# PyArrow raises a plain OSError, so only the text tells: these are AWS's and Google's error names.
_TRANSIENT = re.compile(
    r"AWS Error (SLOW_DOWN|SERVICE_UNAVAILABLE|INTERNAL_FAILURE|NETWORK_CONNECTION|THROTTLING"
    r"|REQUEST_TIMEOUT)|HTTP status (408|429|5\d\d)"
    r"|Status\((UNAVAILABLE|DEADLINE_EXCEEDED|RESOURCE_EXHAUSTED|INTERNAL)"
)


def is_transient(error: Exception) -> bool:
    """Whether a storage error tends to pass: throttling, a timeout, a server or network fault."""
    return isinstance(error, OSError) and bool(_TRANSIENT.search(str(error)))


def retrying(attempt: Callable[[], T]) -> T:
    """Call `attempt`, and repeat it with growing pauses while it fails with a transient error."""
    for pause in PAUSES:
        try:
            return attempt()
        except OSError as error:
            if not is_transient(error):
                raise
        # Jitter keeps the shards from retrying together.
        time.sleep(pause * random.uniform(0.5, 1.0))
    return attempt()


class RetryingReader(io.RawIOBase):
    """A reader of a PyArrow file that makes each read a separate request, so as to retry it."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._size = file.size()
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        left = self._size - self._position
        size = left if size < 0 else min(size, left)
        data = retrying(lambda: self._file.read_at(size, self._position)) if size > 0 else b""
        self._position += len(data)
        return data

    def close(self) -> None:
        self._file.close()
        super().close()
