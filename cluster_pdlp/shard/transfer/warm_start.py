"""The operations that start from an earlier result, and that keep this one's steps for a later.

A learned step is a line's mean weight over a run's restarts, times its scale. That is in the user's
units, and so suits another scaling too. Zero stands for a line that has none.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.loading.vectors import fill_owned, without
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import KINDS, Kind, Listing, Table
from cluster_pdlp.shard.halpern.working_axis import LEAST_WEIGHT
from cluster_pdlp.shard.matching import MatchCount, Matches
from cluster_pdlp.shard.run import Run
from cluster_pdlp.shard.transfer.solution import read_start

if TYPE_CHECKING:
    from cluster_pdlp.formats.parquet.vectors import VectorTable

_WEIGHT_RANGE = 0.01, 1e4  # beyond which a line's units have changed


class EarlierPart(NamedTuple):
    """A shard's parts of an earlier result's tables, for its `size` rows or columns."""

    size: int
    values: Table
    steps: Table | None


def match_names(run: Run, kind: Kind, names: Table, earlier_names: Table) -> MatchCount:
    """Match the lines to an earlier problem's by the hashes of their names, for `read_earlier`."""
    matches = run.matches[kind] = Matches.of(run.operator.transport, names, earlier_names)
    return matches.counted()


def read_earlier(run: Run, kind: Kind, earlier: EarlierPart, by_name: bool) -> None:
    """Take the candidate's x or y, and any learned steps, from an earlier result.

    A line that has no match `by_name` starts as in a cold start.
    """
    transport, matches = run.operator.transport, run.matches.pop(kind, None)

    def renumbered(table: Table) -> Table:
        if not (by_name and matches):
            return table
        return matches.carry_over(transport, kind, earlier.size, table)

    read_start(run, kind, renumbered(earlier.values))
    if earlier.steps:
        run.learned_steps[kind] = _listed(
            run, kind, _on_owners(run, kind, renumbered(earlier.steps))
        )


def adopt_learned_steps(run: Run) -> None:
    """Turn the learned steps that were read into the weights of a run that has taken no step."""
    while run.learned_steps:
        kind, listing = run.learned_steps.popitem()
        steps = _on_owners(run, kind, listing)
        scales = np.sqrt(run.operator.device.to_host(run.step_factors[kind]))
        weights = np.where(steps > 0, steps / scales, 1.0).clip(*_WEIGHT_RANGE)
        with run.filling(kind, ("weight", "weight_sum")) as vectors:
            vectors["weight"][:], vectors["weight_sum"][:] = weights, weights - LEAST_WEIGHT


def keep_learned_steps(run: Run, restarts: int) -> None:
    """Replace the run's learned steps by the mean of its own, over its `restarts`."""
    to_host = run.operator.device.to_host
    for kind in KINDS:
        steps = np.sqrt(to_host(run.step_factors[kind]))
        steps *= LEAST_WEIGHT + to_host(run.vectors(kind)["weight_sum"]) / restarts
        run.learned_steps[kind] = _listed(run, kind, steps)


def write_learned_steps(run: Run, job: StoragePath, table: "VectorTable") -> None:
    """Write the shard's part of the run's learned steps into a result's `table`."""
    listing = run.learned_steps[table.kind]
    table.write_unnamed(job, listing.ids, listing.fields[0], run.operator.transport.rank)


def _on_owners(run: Run, kind: Kind, table: Table) -> Vector:
    axis = run.operator.axis(kind)
    fill_owned(
        run.operator.transport, axis.numbering, table, [values := np.empty(axis.owned)], axis.soft
    )
    return values


def _listed(run: Run, kind: Kind, values: Vector) -> Listing:
    """The `values` of those owned lines that are the user's."""
    axis = run.operator.axis(kind)
    ids, values = without(axis.soft, axis.numbering.owned_ids(), values)
    return Listing(ids, (values,))
