"""What a job reports besides its progress."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from cluster_pdlp.model.result import Progress


@dataclass(frozen=True)
class Event:
    """A line of the job's log. docs/reference/job-folder.md lists the kinds and their details."""

    kind: str
    message: str
    details: dict[str, Any] = field(default_factory=dict)


Report = Progress | Event


class Monitor(Protocol):
    """The driver's link to whoever started it."""

    def report(self, report: Report) -> None:
        """Pass a progress record or an event on to whoever started the driver."""

    def interrupted(self) -> bool:
        """Whether the solve has been asked to stop."""
