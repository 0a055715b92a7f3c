"""When lines leave the working set, and when they come back."""

import math
from dataclasses import dataclass, field

from cluster_pdlp.model.instance import Header, Kind
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.work import STEPS_PER_PACKING, STEPS_PER_SCAN, step_work
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.shard.halpern.working_set import WorkingSetSize
from cluster_pdlp.solver.group import RunShards
from cluster_pdlp.solver.overheads import Overheads

# If the excluded lines would make up this part of a step's squared length, they come back.
_MISSED_TO_RETURN = 0.1
# At this part their absence has spoilt the epoch, and the margin widens until that stops.
_MISSED_TO_WIDEN = 0.5
_WIDENING, _NARROWING, _WIDEST = 2.0, 0.7, 1e6
_FIRST_REVIEW, _REVIEW_GROWTH = 100, 1.25  # in iterations
_PATIENCE = 5000  # iterations after which a review brings lines back for any missed part at all


@dataclass
class WorkingSetRule:
    """Decides when the shards propose a new working set, and whether it is worth adopting."""

    enabled: bool = False
    work: float = 0.0  # of a step on the whole problem
    share: float = 1.0  # the working set's part of that
    margin: float = 1.0  # how many times their last distance a line's neighbours may move
    next_review: int = _FIRST_REVIEW  # the iteration from which a restart may exclude more lines
    horizon: float = 0.25  # a set lasts for about this part of the iterations so far
    overheads: Overheads = field(default_factory=Overheads)  # of the device that is in use

    @classmethod
    def of(cls, options: Options, header: Header) -> "WorkingSetRule":
        horizon = options.tuning.working_set_horizon
        return cls(options.working_set, step_work(header.totals), horizon=horizon)

    def fresh_copy(self) -> "WorkingSetRule":
        """The rule for a run that starts with all lines in its working set."""
        return WorkingSetRule(
            self.enabled, self.work, horizon=self.horizon, overheads=self.overheads
        )

    @property
    def step_work(self) -> float:
        """The work of a step on the working set."""
        return self.share * self.work + self.overheads.step

    def revise(
        self,
        shards: RunShards,
        missed: float,
        mean_distances: dict[Kind, float],
        restarting: bool,
        iterations: int,
    ) -> bool:
        """At a check, change the working set if that is needed or pays, and return whether it did.

        `missed` is the part of a step's squared length that the excluded lines would make up.
        """
        if missed > _MISSED_TO_WIDEN:
            self.margin = min(_WIDEST, _WIDENING * self.margin)
        elif restarting:
            self.margin = max(1.0, _NARROWING * self.margin)
        needed = missed > _MISSED_TO_RETURN
        if not (needed or (self.enabled and restarting and iterations >= self.next_review)):
            return False
        if restarting:
            self.next_review = int(_REVIEW_GROWTH * iterations)
        proposal = HalpernSteps.propose_working_set
        share = _share_of_work(
            shards.steps.reduce(proposal, self.margin, mean_distances, restarting)
        )
        saving = (self.share - share) * self.horizon * iterations
        packing = STEPS_PER_PACKING * share + self.overheads.packing / self.work
        worthwhile = saving > STEPS_PER_SCAN + packing
        if changing := needed or worthwhile or (missed > 0 and iterations >= _PATIENCE):
            shards.steps.post(HalpernSteps.adopt_working_set)
            self.share = share
        return changing


def _share_of_work(size: WorkingSetSize) -> float:
    """Estimate the part of the nonzeros that a working set of this size keeps."""
    rows = (1 + size.kept_rows) / (1 + size.rows)
    columns = (1 + size.kept_columns) / (1 + size.columns)
    # Rows and columns that stay tend to meet, so this is more than the product of the two.
    return min(rows, columns) * math.sqrt(max(rows, columns))
