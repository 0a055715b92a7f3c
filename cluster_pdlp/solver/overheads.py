"""What a device spends on a step, a check and a packing, however small the problem is."""

from dataclasses import dataclass

from cluster_pdlp.model import work
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options


@dataclass(frozen=True)
class Overheads:
    """Fixed times, as work."""

    step: float = work.CPU_STEP_WORK
    check: float = work.CPU_CHECK_WORK
    packing: float = 0.0
    metric_epoch: float = work.METRIC_EPOCH_WORK
    host: float = 1.0  # what a unit of the work that stays on the host counts for

    @classmethod
    def of(cls, options: Options, shards: int) -> "Overheads":
        if options.device == "cpu":
            return cls(check=options.tuning.check_overhead)
        step = work.GPU_STEP_SECONDS_WITH_PEERS if shards > 1 else work.GPU_STEP_SECONDS
        per_second = shards * work.THREADS_PER_GPU / work.SECONDS_PER_WORK
        return cls(
            per_second * step,
            per_second * work.GPU_CHECK_SECONDS,
            per_second * work.GPU_PACKING_SECONDS,
            per_second * work.GPU_METRIC_EPOCH_SECONDS,
            host=work.THREADS_PER_GPU,
        )


def gpu_speedup(options: Options, header: Header, shards: int) -> float:
    """How many steps the shards' GPUs take while one core would take one. It is 1 without GPUs."""
    if options.device == "cpu":
        return 1.0
    per_gpu = (work.step_work(header.totals) + Overheads.of(options, shards).step) / shards
    on_one_core = work.step_seconds(header.totals)
    return max(1.0, on_one_core * work.THREADS_PER_GPU / (work.SECONDS_PER_WORK * per_gpu))
