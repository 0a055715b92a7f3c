"""The order that tells how a shard spends its time, and which of its rows are violated most."""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.shard.shard import Shard


class Violation(NamedTuple):
    violation: float
    row: int
    activity: float
    lower: float
    upper: float


class Survey(NamedTuple):
    """The times are since it was started, and include loading."""

    compute_seconds: float
    waiting_seconds: float | None  # for its peers, within orders
    violations: list[Violation]


def survey(shard: Shard, count: int) -> Survey:
    """Of the main course's candidate, which has just been measured unless `count` is zero."""
    # Within a graph, a wait for NCCL cannot be told from computing.
    waited = (
        None if shard.gpu_transport and shard.gpu_transport.capturable else shard.transport.waited
    )
    return Survey(
        shard.busy - (waited or 0.0), waited, _most_violated(shard, count) if count else []
    )


def _most_violated(shard: Shard, count: int) -> list[Violation]:
    rows = shard.block.rows
    activities = shard.activities()
    lower, upper = (shard.device.to_host(own) for own in (rows.lower, rows.upper))
    excess = np.abs(activities - activities.clip(lower, upper))
    worst = (
        np.argpartition(excess, -count)[-count:] if len(excess) > count else np.arange(rows.owned)
    )
    worst = worst[excess[worst] > 0]
    bounds = (np.broadcast_to(own, rows.owned)[worst] for own in (lower, upper))
    fields = excess[worst], rows.layout.to_global(worst), activities[worst], *bounds
    return list(map(Violation._make, zip(*(own.tolist() for own in fields), strict=True)))
