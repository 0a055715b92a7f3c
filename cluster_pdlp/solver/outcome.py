"""How a stage ends: with a status, or with a pause."""

from dataclasses import dataclass, replace
from typing import Any

from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.result import Basis, Status, Summary
from cluster_pdlp.shard.certificates.rays import Ray

_PROVED_BY: dict[Kind, Status] = {"row": Status.PRIMAL_INFEASIBLE, "column": Status.DUAL_INFEASIBLE}
_MESSAGES = {
    Status.OPTIMAL: "The point meets the tolerances on the original problem.",
    Status.PRIMAL_INFEASIBLE: "No point meets the constraints; the certificate proves it.",
    Status.DUAL_INFEASIBLE: (
        "The objective improves without limit along the certificate, so the problem is "
        "unbounded unless it is infeasible."
    ),
    Status.ITERATION_LIMIT: "The iteration limit was reached; this is the best point so far.",
    Status.TIME_LIMIT: "The time limit was reached; this is the best point so far.",
    Status.INTERRUPTED: "The solve was interrupted; this is the best point so far.",
    Status.NUMERICAL_ERROR: (
        "The iteration diverged even with much shorter steps; this is the best point so far. "
        "Look for extreme coefficients with `cluster-pdlp inspect`."
    ),
}


@dataclass(frozen=True)
class Outcome:
    """A status. The run holds the point or the certificate that `summary` describes."""

    summary: Summary
    certificate: Ray | None = None
    basis: Basis | None = None
    primal_weight: float | None = None  # of the learned steps, if the run holds any

    @classmethod
    def proved_by(cls, certificate: Ray) -> "Outcome":
        status = _PROVED_BY[certificate.kind]
        return cls(Summary(status=status, message=_MESSAGES[status]), certificate)

    @property
    def status(self) -> Status:
        return self.summary.status

    def ended(self, status: Status, message: str) -> "Outcome":
        """The same point under another status."""
        return Outcome(replace(self.summary, status=status, message=message))


@dataclass(frozen=True)
class Paused:
    """Iterations that can go on. The run holds its best point, which has these `figures`."""

    figures: dict[str, Any]

    def ended(self, status: Status, message: str | None = None) -> Outcome:
        """The outcome of stopping here for good."""
        return Outcome(Summary(status=status, message=message or _MESSAGES[status], **self.figures))
