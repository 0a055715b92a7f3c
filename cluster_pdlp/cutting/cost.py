"""The modelled time of a step under a cut. docs/internals/sizing.md has measurements of it."""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.model.arrays import Indices
from cluster_pdlp.model.work import (
    EXCHANGES_PER_STEP,
    SECONDS_PER_WORK,
    WORK_PER_VALUE_SENT,
    step_work,
)

_BITS_PER_VALUE = 32


class Machines(NamedTuple):
    """What each shard computes with, and the network between shards."""

    threads: int = 1
    bandwidth: float = 10.0  # in Gbit/s, out of each shard
    latency: float = 0.1  # of one message, in milliseconds

    def step_seconds(self, work: float, values_sent: float) -> float:
        """The time of a shard's step on all its lines, during which its values travel."""
        computing = SECONDS_PER_WORK * work / self.threads
        if not values_sent:
            return computing
        sending = _BITS_PER_VALUE * values_sent / (1e9 * self.bandwidth)
        return max(computing, sending) + EXCHANGES_PER_STEP * self.latency / 1000


class Loads(NamedTuple):
    """What a partition gives each shard to hold, and to send in a step. Each array is by rank."""

    nonzeros: Indices
    rows: Indices
    columns: Indices
    ghosts: Indices
    values_sent: Indices
    exact: bool  # or else the last two are upper bounds

    @property
    def work(self) -> Indices:
        return step_work(self)

    @property
    def step_cost(self) -> int:
        """The work of a step on the slowest shard, with what that sends."""
        return int(np.max(self.work + WORK_PER_VALUE_SENT * self.values_sent))
