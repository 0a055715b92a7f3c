"""The fast layout: the working set has its own two copies of the matrix, in the sliced format."""

from typing import cast

import numpy as np
from numpy.typing import DTypeLike

from cluster_pdlp.exchange.compiled_halo import CompiledHalo
from cluster_pdlp.kernels.cpu import Cpu
from cluster_pdlp.kernels.products.packing import KeptLines, Packer
from cluster_pdlp.kernels.products.sliced import multiply_tiles
from cluster_pdlp.kernels.products.tiling import Packing
from cluster_pdlp.kernels.steps.burst import BurstRunner, Half
from cluster_pdlp.loading.operator import Axis
from cluster_pdlp.model.arrays import Floats
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.halpern.layouts.layout import Layout
from cluster_pdlp.shard.halpern.move import StepSizes
from cluster_pdlp.shard.halpern.working_axis import WorkingAxis
from cluster_pdlp.shard.iterates import Iterates


def pack(iterates: Iterates, dtype: DTypeLike) -> Layout | None:
    """The layout with packed matrices, or None if any shard lacks the memory for them."""
    operator = iterates.operator
    rows, columns = _kept_lines(iterates, "row"), _kept_lines(iterates, "column")
    packer = Packer(cast(Cpu, operator.device), operator.matrix, rows, columns)
    if operator.transport.anyone(packer.bytes(dtype) > iterates.block.spare_bytes):
        return None
    by_row, by_column = packer.pack(dtype)
    del packer  # and its tables, before the vectors are made
    return _PackedLayout(
        _PackedAxis(operator.columns, columns, by_column),
        _PackedAxis(operator.rows, rows, by_row),
    )


def _kept_lines(iterates: Iterates, kind: Kind) -> KeptLines:
    axis, scales = iterates.operator.axis(kind), iterates.kept_scales(kind)
    return KeptLines(scales, scales != 0, (axis.numbering.private, axis.owned))


class _PackedAxis(WorkingAxis):
    """An axis with its own sliced matrix. Its lines stay grouped as private, shared and ghosts."""

    def __init__(self, axis: Axis, chosen: KeptLines, packing: Packing) -> None:
        self.matrix = matrix = packing.matrix
        private, owned = (int(np.count_nonzero(chosen.kept[:end])) for end in chosen.breaks)
        dtype, device = matrix.values.dtype, axis.device
        halo = cast(CompiledHalo, axis.halo).restricted(chosen.kept, packing.places)
        super().__init__(axis, packing.lines[:owned], len(packing.lines), halo, dtype)

        self._tiles = device.spans(0, matrix.tiles, matrix.work)
        links = halo.ghosts, halo.shared
        self.half = Half(matrix, self.shifted, self.candidates, private, owned, *links)

    def multiply(self, across: Floats, out: Floats, magnitudes: bool = False) -> None:
        self.device.run(multiply_tiles, self._tiles, magnitudes, self.matrix, across, out)
        self.halo.reduce(out)


class _PackedLayout(Layout):
    """Runs a whole burst in compiled code."""

    def __init__(self, columns: _PackedAxis, rows: _PackedAxis) -> None:
        super().__init__(columns, rows)
        self._packed_axes = columns, rows
        self._transport = rows.halo.transport
        self._burst: BurstRunner | None = None

    def run_fused(self, sizes: StepSizes, steps: range) -> bool:
        if not self._burst:
            columns, rows = self._packed_axes
            cpu, watch = cast(Cpu, rows.device), self._transport.watch
            self._burst = BurstRunner(cpu, watch, columns.half, rows.half)
        self._burst.run(sizes, steps)
        self._transport.require_no_failure()
        return True
