"""The operation that tells how a shard spends its time, and which of its rows are violated most."""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.exchange.gpu.nccl import NcclTransport
from cluster_pdlp.shard.culprits import largest_positive
from cluster_pdlp.shard.run import Run
from cluster_pdlp.shard.shard import Shard


class ViolatedRow(NamedTuple):
    """A row whose activity lies outside its bounds. The log stores these fields by name."""

    violation: float
    row: int
    activity: float
    lower: float
    upper: float


class Diagnostics(NamedTuple):
    """One shard's times and traffic since it was started, loading included; its worst rows."""

    compute_seconds: float
    waiting_seconds: float | None  # for its peers, within operations
    bytes_sent: int | None  # None where NCCL carries them
    violated_rows: list[ViolatedRow]


def diagnostics(shard: Shard, run: int, count: int) -> Diagnostics:
    """Report the shard's times and up to `count` rows, as of a run's last measurement."""
    # On a GPU, a wait for NCCL cannot be told from computing.
    by_nccl = isinstance(shard.gpu_transport, NcclTransport)
    waited = None if by_nccl else shard.transport.waited
    rows = _most_violated(shard.runs[run], count) if count else []
    sent = None if by_nccl else shard.transport.bytes_sent
    return Diagnostics(shard.busy_seconds - (waited or 0.0), waited, sent, rows)


def _most_violated(run: Run, count: int) -> list[ViolatedRow]:
    rows, on_device = run.operator.rows, (run.iterates.activities(), *run.block.data.rows)
    activities, lower, upper = map(rows.device.to_host, on_device)
    excess = np.abs(activities - activities.clip(lower, upper))
    worst = largest_positive(excess, count)
    bounds = (np.broadcast_to(side, rows.owned)[worst] for side in (lower, upper))
    fields = excess[worst], rows.numbering.to_global(worst), activities[worst], *bounds
    return list(map(ViolatedRow._make, zip(*(field.tolist() for field in fields), strict=True)))
