"""When lines leave the working set, and when they come back."""

import math
from dataclasses import dataclass

from cluster_pdlp.model.instance import Header, Kind
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.halpern.steps import Membership
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.group import ShardGroup

# A line leaves if it would stay put even were its neighbours to move `margin` times as far as in
# the last epoch. Each is taken to move by at least this part of the mean.
_LEAST_MOVE = 0.1
# Strain is the part of a step that the lines outside would take. At the first level they come back.
# At the second their absence has spoilt the epoch, and the margin widens until that stops.
_STRAINED, _SPOILT = 0.1, 0.5
_WIDENING, _NARROWING, _WIDEST = 2.0, 0.7, 1e6

_FIRST_REVIEW, _REVIEW_GROWTH = 100, 1.25  # in iterations
_PATIENCE = 5000  # from then on, a review heeds even a strain that rounding errors dwarf

# What things cost, in steps on the whole block or in nonzeros. Time is modelled and not measured,
# so that a rerun gives the same bits.
_STEPS_PER_CHECK, _STEPS_PER_SCAN, _STEPS_PER_PACKING = 6, 10, 25
_WORK_PER_LINE, _OVERHEAD_OF_CHECK, _OVERHEAD_OF_STEP = 2, 400_000, 1000
_HORIZON = 0.25  # a set lasts for about this part of the iterations so far


@dataclass
class Selection:
    enabled: bool = False
    work: float = 0.0  # of a step on the whole block
    share: float = 1.0  # the working set's part of that
    margin: float = 1.0
    next_review: int = _FIRST_REVIEW

    @classmethod
    def of(cls, options: Options, header: Header) -> "Selection":
        lines = header.rows + header.columns
        return cls(options.working_set, header.nonzeros + _WORK_PER_LINE * lines)

    def fresh(self) -> "Selection":
        return Selection(self.enabled, self.work)

    @property
    def steps_per_check(self) -> float:
        """How many steps take as long as a check."""
        check = _STEPS_PER_CHECK * self.work + _OVERHEAD_OF_CHECK
        return check / (self.share * self.work + _OVERHEAD_OF_STEP)

    def revise(
        self,
        shards: ShardGroup,
        strain: float,
        mean_distances: dict[Kind, float],
        restarting: bool,
        iterations: int,
    ) -> bool:
        """Returns whether the set has changed."""
        if strain > _SPOILT:
            self.margin = min(_WIDEST, _WIDENING * self.margin)
        elif restarting:
            self.margin = max(1.0, _NARROWING * self.margin)
        strained = strain > _STRAINED
        if not (strained or (self.enabled and restarting and iterations >= self.next_review)):
            return False
        if restarting:
            self.next_review = int(_REVIEW_GROWTH * iterations)
        floors = {kind: _LEAST_MOVE * distance for kind, distance in mean_distances.items()}
        share = _share(shards.merged(Shard.propose_working_set, self.margin, floors, restarting))
        saving = (self.share - share) * _HORIZON * iterations
        worthwhile = saving > _STEPS_PER_SCAN + _STEPS_PER_PACKING * share
        if changing := strained or worthwhile or (strain > 0 and iterations >= _PATIENCE):
            shards.run(Shard.adopt_working_set)
            self.share = share
        return changing


def _share(members: Membership) -> float:
    """An estimate. Rows and columns that stay tend to meet, so it is more than their product."""
    rows = (1 + members.kept_rows) / (1 + members.rows)
    columns = (1 + members.kept_columns) / (1 + members.columns)
    return min(rows, columns) * math.sqrt(max(rows, columns))
