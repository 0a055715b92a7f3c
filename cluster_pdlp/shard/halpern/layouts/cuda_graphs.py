"""The fast layout on a GPU: sliced copies of the working set's matrix, and bursts as graphs."""

from functools import partial
from typing import Any, NamedTuple, cast

from numpy.typing import DTypeLike

from cluster_pdlp.exchange.gpu.halo import GpuHalo
from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.cuda.packing import KeptLines
from cluster_pdlp.kernels.cuda.sliced import SlicedLines
from cluster_pdlp.kernels.products.sparse import PRODUCT, SUM
from cluster_pdlp.kernels.steps.halpern import Shifted
from cluster_pdlp.loading.operator import Axis, Operator
from cluster_pdlp.model.arrays import Floats, Vector
from cluster_pdlp.model.instance import ACROSS, KINDS, Kind
from cluster_pdlp.shard.halpern.layouts.layout import Layout
from cluster_pdlp.shard.halpern.move import StepSizes
from cluster_pdlp.shard.halpern.working_axis import WorkingAxis
from cluster_pdlp.shard.iterates import Iterates

_LONGEST_GRAPH = 32  # steps. A burst is put together from graphs of powers of two
_OUT_OF_MEMORY = "Some steps took the lean layout, which is slower, as GPU {} ran out of memory."


class _HalfStep(NamedTuple):
    """What a kernel needs to update lines. The scalars are in `words`, as a graph cannot change."""

    dual: bool
    shifted: Shifted
    words: Floats  # which `set_schedule` fills
    steps_ahead: int  # of this one, in the graph


def pack_on_gpu(gpu: Gpu, iterates: Iterates, dtype: DTypeLike) -> Layout | None:
    """The layout with sliced matrices, or None if any GPU lacks the memory for them."""
    scales = {kind: iterates.kept_scales(kind) for kind in KINDS}
    try:
        packed = _packed(gpu, iterates.operator, scales, dtype, iterates.block.spare_bytes)
    except MemoryError:  # as when CuPy's pool is fragmented
        packed, gpu.warnings["memory"] = None, _OUT_OF_MEMORY.format(gpu.index)
    return None if iterates.operator.transport.anyone(packed is None) else packed


def _packed(
    gpu: Gpu, operator: Operator, scales: dict[Kind, Vector], dtype: DTypeLike, spare_bytes: int
) -> Layout | None:
    """This shard's layout, if it fits. No peer takes part, so a failure strands none."""

    def kept_lines(kind: Kind) -> KeptLines:
        axis = operator.axis(kind)
        whole = cast(SlicedLines, axis.lines)
        return KeptLines.of(whole, scales[kind], scales[ACROSS[kind]], axis.numbering.private)

    columns, rows = kept_lines("column"), kept_lines("row")
    if columns.packed_bytes(dtype) + rows.packed_bytes(dtype) > spare_bytes:
        return None
    return CapturedLayout(
        gpu,
        _SlicedAxis(gpu, operator.columns, columns, rows, dtype),
        _SlicedAxis(gpu, operator.rows, rows, columns, dtype),
    )


class _SlicedAxis(WorkingAxis):
    halo: GpuHalo

    def __init__(
        self, gpu: Gpu, axis: Axis, kept: KeptLines, across: KeptLines, dtype: DTypeLike
    ) -> None:
        matrix, size = kept.packed(across, dtype), len(kept.lines)
        halo = cast(GpuHalo, axis.halo).restricted(kept.scales != 0, kept.places, dtype)
        super().__init__(axis, kept.lines[: halo.owned], size, halo, dtype)
        self._gpu, self._whole = gpu, SlicedLines(gpu, matrix, size)
        self._border, self._interior = matrix.split(kept.layout.interior_block)
        self._interior_slot = kept.layout.interior_slot

    def multiply(self, across: Floats, out: Floats, magnitudes: bool = False) -> None:
        self._whole.fold(SUM if magnitudes else PRODUCT, across, out)
        self.halo.reduce(out)

    def launch_half_step(self, across: Floats, words: Floats, steps_ahead: int) -> None:
        """Launch at most four kernels and two exchanges, which run beside the interior's kernel."""
        launch, halo, products = self._gpu.launch, self.halo, self.candidates
        border, interior = self._border, self._interior
        step = _HalfStep(self.dual, self.shifted, words, steps_ahead)

        def step_interior() -> None:
            launch("step_interior", interior.blocks, interior, self._interior_slot, across, step)

        def step_border() -> None:
            launch("multiply_slices", border.blocks, border, across, products)
            launch("step_long_lines", border.merging_blocks, border, halo.private, products, step)

        if halo or halo.sharing.blocks:
            step_border()
            with self._gpu.branch(step_interior) as launch_interior:
                halo.send_to_owners(products, meanwhile=launch_interior)
                launch("step_shared_lines", halo.sharing.blocks, halo.sharing, products, step)
                halo.send_to_ghosts(self.shifted.offset)
        elif border.blocks:  # which are the long lines, and seldom enough to fill the GPU
            with self._gpu.branch(step_interior) as launch_interior:
                step_border()
                launch_interior()
        else:
            step_interior()


class CapturedLayout(Layout):
    """Runs bursts as CUDA graphs, unless the GPUs' connection rules those out."""

    def __init__(self, gpu: Gpu, columns: _SlicedAxis, rows: _SlicedAxis) -> None:
        super().__init__(columns, rows)
        self._gpu, self._gpu_transport = gpu, rows.halo.gpu_transport
        self._halves = (columns, rows.shifted.offset), (rows, columns.shifted.offset)
        self._words = gpu.xp.empty(2 + _LONGEST_GRAPH + 1, rows.weights.dtype)
        self._graphs: dict[int, Any] = {}

    def run_fused(self, sizes: StepSizes, steps: range) -> bool:
        while steps:
            count = min(_LONGEST_GRAPH, 1 << len(steps).bit_length() - 1)
            self._gpu.launch("set_schedule", 1, self._words, *map(float, sizes), steps.start)
            if self._gpu_transport.graphs:
                self.graph(count).launch()
                self._gpu_transport.wait()
            else:
                self._launch(count)
            steps = steps[count:]
        return True

    def graph(self, steps: int) -> Any:
        """The graph of so many steps, which is captured at its first use."""
        if steps not in self._graphs:
            self._graphs[steps] = self._gpu.captured(partial(self._launch, steps))
        return self._graphs[steps]

    def _launch(self, steps: int) -> None:
        for ahead in range(steps):
            for axis, across in self._halves:
                axis.launch_half_step(across, self._words, ahead)
