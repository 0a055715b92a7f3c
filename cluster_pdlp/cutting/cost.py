"""The modelled time of a step under a partition. Its unit is the time of one nonzero."""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.kernels.device import WORK_PER_LINE
from cluster_pdlp.model.arrays import Indices

# Sending a value, as on a node with 10 Gbit/s for every 32 cores.
COST_OF_A_VALUE = 50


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
        return self.nonzeros + WORK_PER_LINE * (self.rows + self.columns)

    @property
    def step_cost(self) -> int:
        """The time that the slowest shard computes and sends for."""
        return int(np.max(self.work + COST_OF_A_VALUE * self.values_sent))
