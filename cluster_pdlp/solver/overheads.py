"""What a device spends on a step, a check and a packing, however small the problem is."""

from dataclasses import dataclass

from cluster_pdlp.cutting.cost import SECONDS_PER_WORK, THREADS_PER_GPU, step_work
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.solver.budget import step_seconds

# Estimates, in nonzeros of one GPU's step: 8 µs to launch a step or 80 with its exchanges, 1.5 ms
# of Python for a check, and 15 ms to lay a working set out and capture its graphs.
_GPU_STEP, _GPU_STEP_WITH_PEERS, _GPU_CHECK, _GPU_PACKING = 5e5, 5e6, 1e8, 1e9


@dataclass(frozen=True)
class Overheads:
    """Fixed times, in nonzeros of a step. They are modelled, so that reruns give the same bits."""

    step: float = 1000.0
    check: float = 400_000.0
    packing: float = 0.0

    @classmethod
    def of(cls, options: Options, shards: int) -> "Overheads":
        if options.device == "cpu":
            return cls()
        step = _GPU_STEP_WITH_PEERS if shards > 1 else _GPU_STEP
        return cls(shards * step, shards * _GPU_CHECK, shards * _GPU_PACKING)


def gpu_speedup(options: Options, header: Header, shards: int) -> float:
    """How many steps the shards' GPUs take while one core would take one. It is 1 without GPUs."""
    if options.device == "cpu":
        return 1.0
    work = (step_work(header.totals) + Overheads.of(options, shards).step) / shards
    return max(1.0, step_seconds(header) * THREADS_PER_GPU / (SECONDS_PER_WORK * work))
