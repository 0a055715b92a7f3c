"""Telling what a failed request to object storage means, and retrying it."""

import random
import re
import time
from collections.abc import Callable
from typing import TypeVar

from cluster_pdlp.model.errors import Error

T = TypeVar("T")

PAUSES = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0)
_RENEWALS = 2  # a refusal may be of credentials that have just expired, or not yet spread

# PyArrow raises a plain OSError, so only the text tells: these are AWS's and Google's error names.
# An upload is unknown if it was completed, but the answer was lost.
_TRANSIENT = re.compile(
    r"AWS Error (SLOW_DOWN|SERVICE_UNAVAILABLE|INTERNAL_FAILURE|NETWORK_CONNECTION|THROTTLING"
    r"|REQUEST_TIMEOUT|NO_SUCH_UPLOAD)|HTTP status (408|429|5\d\d)"
    r"|Status\((UNAVAILABLE|DEADLINE_EXCEEDED|RESOURCE_EXHAUSTED|INTERNAL|ABORTED)"
)
_HINTS = {
    "ACCESS_DENIED|PERMISSION_DENIED": "access is denied; check the credentials and the policy",
    "HTTP status 400|UNAUTHENTICATED": "the request was refused; the credentials may have expired",
}


class TornReadError(OSError):
    """An object was replaced or cut off between the requests for its length and for its bytes."""


class RequestError(OSError):
    """Object storage did not carry out a request, which says nothing about the object.

    A `transient` failure tends to pass: throttling, a timeout, a server or network fault.
    """

    def __init__(self, cause: Exception) -> None:
        hint = next((hint for words, hint in _HINTS.items() if re.search(words, str(cause))), None)
        super().__init__(f"{hint} ({cause})" if hint else str(cause))
        self.transient = isinstance(cause, TornReadError) or bool(_TRANSIENT.search(str(cause)))


def retrying(request: Callable[[], T], renew_credentials: Callable[[], None]) -> T:
    """Make `request`, and repeat it with growing pauses before raising `RequestError`.

    A transient failure is repeated for about a minute, and a refusal for about a second.
    """
    pauses, renewals = iter(PAUSES), 0
    while True:
        try:
            return request()
        except (Error, FileNotFoundError, MemoryError):
            raise
        except Exception as error:  # PyArrow makes a ValueError of some statuses
            failure = RequestError(error)
            renewals += not failure.transient
            if (pause := next(pauses, None)) is None or renewals > _RENEWALS:
                raise failure from error
            if not failure.transient:
                renew_credentials()
        # Jitter keeps the shards from retrying together.
        time.sleep(pause * random.uniform(0.5, 1.0))
