"""What the two halves of a step load, for the tests and for `benchmarks.gpu_counts`."""

from contextlib import closing

from cluster_pdlp.engines.local import LocalEngine
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.shard.halpern.working_block import StepSizes
from cluster_pdlp.shard.run import Run
from cluster_pdlp.stages.load import load
from tests.gpu.standin.counting import count_product, instrumented


def counts_of_step(problem):
    """The `Counts` of the columns' half and of the rows', in single precision and on all lines."""
    with instrumented(), closing(LocalEngine(1, 1, [0])) as shards:
        load(shards, MemoryInstance(problem), Options(device="cuda", cuda_graphs=False))
        shards.active.call(Run.use_halpern_steps, False)
        shards.active.call(Run.restart)
        shards.halpern.call(HalpernSteps.advance, 2, StepSizes(1.0, 1.0))
        return shards.halpern.call(_counts)[0]


def _counts(steps):
    block = steps._ready()

    def counts(axis, across):
        matrix = axis._whole.matrix
        return count_product(
            lambda: axis.launch_half_step(across, block._words, 0),
            matrix.indices,
            matrix.values,
            tables=matrix[:5],
            vectors=[across, *(vector for vector in axis.shifted if vector is not None)],
            entries=axis.entries,
        )

    return {kind: counts(*half) for kind, half in zip(block.axes, block._halves, strict=True)}
