"""The fast layout on a GPU: binned copies of the working set's matrix, and bursts as graphs."""

from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from cluster_pdlp.kernels.cuda.binned import BinnedLines, Chosen, kept_starts, submatrix
from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.sparse import PRODUCT, SUM, Sparse
from cluster_pdlp.loading.block import Axis
from cluster_pdlp.loading.to_gpu import GpuHalo
from cluster_pdlp.model.arrays import Floats, Vector
from cluster_pdlp.model.instance import ACROSS, KINDS
from cluster_pdlp.shard.halpern.working_block import StepSizes, WorkingAxis, WorkingBlock
from cluster_pdlp.shard.iterates import Iterates

_BYTES_PER_ENTRY = 2 * 12
_LONGEST_GRAPH = 32  # steps. A burst is put together from graphs of powers of two


class _Schedule(NamedTuple):
    """Where a step in a graph finds its scalars, as a graph's arguments cannot change."""

    words: Vector  # on the device: τ, σ and the number of the graph's first step
    ahead: int  # how many steps come before this one in the graph


def pack_on_gpu(gpu: Gpu, iterates: Iterates, spare_bytes: int) -> WorkingBlock | None:
    """A working block with binned matrices, or None if any GPU lacks the memory for them."""
    block = iterates.block
    chosen = {kind: Chosen.of(*iterates.kept_scales(kind)) for kind in KINDS}
    matrices = {kind: cast(BinnedLines, block.axis(kind).lines).binned.matrix for kind in KINDS}
    parts = {kind: (gpu, matrices[kind], chosen[kind], chosen[ACROSS[kind]]) for kind in KINDS}
    starts = {kind: kept_starts(*parts[kind]) for kind in KINDS}
    if block.transport.anyone(_BYTES_PER_ENTRY * int(starts["row"][-1]) > spare_bytes):
        return None
    columns, rows = (
        _BinnedAxis(gpu, block.axis(kind), chosen[kind], submatrix(*parts[kind], starts[kind]))
        for kind in KINDS
    )
    return _CapturedBlock(gpu, columns, rows)


class _BinnedAxis(WorkingAxis):
    def __init__(self, gpu: Gpu, axis: Axis, chosen: Chosen, matrix: Sparse) -> None:
        self._gpu, self._matrix = gpu, BinnedLines(gpu, matrix)
        self.entries = matrix.nonzeros
        ends = axis.numbering.private, axis.owned
        self._private, owned = (int(np.count_nonzero(chosen.kept[:end])) for end in ends)
        halo = axis.halo.restricted(chosen.kept, chosen.places, np.float64)
        super().__init__(axis, chosen.lines[:owned], len(chosen.lines), halo, np.float64)

    def multiply(self, across: Floats, out: Floats, magnitudes: bool = False) -> None:
        self._matrix.fold(SUM if magnitudes else PRODUCT, across, out)
        self.halo.reduce(out)

    def scheduled_half_step(self, across: Floats, schedule: _Schedule) -> None:
        gpu, binned = self._gpu, self._matrix.binned
        step = self.dual, self.candidates, self.shifted, schedule
        gpu.launch("fused_half_step", binned.blocks, binned, self._private, across, *step)
        self.halo.reduce(self.candidates)
        gpu.launch_over("scheduled_half_step", self._private, len(self.lines), *step)
        self.halo.broadcast(self.shifted.offset)


class _CapturedBlock(WorkingBlock):
    """Runs bursts as CUDA graphs, unless its exchanges cannot be captured in one."""

    def __init__(self, gpu: Gpu, columns: _BinnedAxis, rows: _BinnedAxis) -> None:
        super().__init__(columns, rows)
        self._gpu, self._gpu_transport = gpu, cast(GpuHalo, rows.halo).gpu_transport
        self._halves = (columns, rows.shifted.offset), (rows, columns.shifted.offset)
        self._capturable = self._gpu_transport.capturable or not (columns.halo or rows.halo)
        self._words = gpu.xp.empty(3)
        self._graphs: dict[int, Any] = {}

    def run(self, sizes: StepSizes, steps: range) -> None:
        while steps:
            count = min(_LONGEST_GRAPH, 1 << len(steps).bit_length() - 1)
            self._gpu.launch("set_schedule", 1, self._words, *map(float, sizes), steps.start)
            if self._capturable:
                self._graph(count).launch()
                self._gpu_transport.wait()
            else:
                self._launch(count)
            steps = steps[count:]

    def _graph(self, steps: int) -> Any:
        if steps not in self._graphs:
            self._graphs[steps] = self._gpu.captured(partial(self._launch, steps))
        return self._graphs[steps]

    def _launch(self, steps: int) -> None:
        for ahead in range(steps):
            for axis, across in self._halves:
                axis.scheduled_half_step(across, _Schedule(self._words, ahead))
