"""The fast layout: the working set has its own two copies of the matrix, in the sliced format."""

from typing import cast

import numpy as np
from numpy.typing import DTypeLike

from cluster_pdlp.kernels.burst import BurstRunner
from cluster_pdlp.kernels.cpu import Cpu
from cluster_pdlp.kernels.device import even_cuts
from cluster_pdlp.kernels.halpern import fused_half_step, half_step
from cluster_pdlp.kernels.packing import KeptLines, Packer, Packing
from cluster_pdlp.kernels.sliced import multiply_tiles
from cluster_pdlp.loading.block import Axis
from cluster_pdlp.model.arrays import Floats
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.halpern.working_block import StepSizes, WorkingAxis, WorkingBlock
from cluster_pdlp.shard.iterates import Iterates

_WORK_WORTH_SPLITTING = 200_000


def pack(iterates: Iterates, dtype: DTypeLike, spare_bytes: int) -> WorkingBlock | None:
    """A working block with packed matrices, or None if any shard lacks the memory for them."""
    block = iterates.block
    rows, columns = _kept_lines(iterates, "row"), _kept_lines(iterates, "column")
    packer = Packer(cast(Cpu, block.device), block.matrix, rows, columns)
    if block.transport.anyone(packer.bytes(dtype) > spare_bytes):
        return None
    by_row, by_column = packer.pack(dtype)
    del packer  # and its tables, before the vectors are made
    return _PackedBlock(
        _PackedAxis(block.columns, columns, by_column), _PackedAxis(block.rows, rows, by_row)
    )


def _kept_lines(iterates: Iterates, kind: Kind) -> KeptLines:
    axis = iterates.block.axis(kind)
    return KeptLines(*iterates.kept_scales(kind), (axis.numbering.private, axis.owned))


class _PackedAxis(WorkingAxis):
    """An axis with its own sliced matrix. Its lines stay grouped as private, shared and ghosts."""

    def __init__(self, axis: Axis, chosen: KeptLines, packing: Packing) -> None:
        self.matrix = matrix = packing.matrix
        private, owned = (int(np.count_nonzero(chosen.kept[:end])) for end in chosen.breaks)
        dtype, device = matrix.values.dtype, axis.device
        halo = axis.halo.restricted(chosen.kept, packing.places, dtype)
        super().__init__(axis, packing.lines[:owned], len(packing.lines), halo, dtype)

        boundary = int(np.searchsorted(matrix.tile_lines, private))
        self._tiles = device.spans(0, matrix.tiles, matrix.work)
        self._shared_tiles = device.spans(boundary, matrix.tiles, matrix.work)
        self._shared_lines = device.spans(private, owned)
        # Many private lines are cut in two parts, one to do during each of the two exchanges.
        parts = 2 if matrix.work(boundary) > _WORK_WORTH_SPLITTING else 1
        middle = even_cuts(matrix.work, 0, boundary, parts)[1]
        self._first_part = device.spans(0, middle, matrix.work)
        self._second_part = device.spans(middle, boundary, matrix.work)

    def multiply(self, across: Floats, out: Floats, magnitudes: bool = False) -> None:
        self.device.run(multiply_tiles, self._tiles, magnitudes, self.matrix, across, out)
        self.halo.reduce(out)

    def half_step(self, across: Floats, size: float, k: int) -> None:
        """Update the axis, doing the private lines while the shared ones' messages travel."""
        run, halo, products, shifted = self.device.run, self.halo, self.candidates, self.shifted
        run(multiply_tiles, self._shared_tiles, False, self.matrix, across, products)
        halo.send_partials(products)
        run(fused_half_step, self._first_part, self.dual, self.matrix, across, shifted, size, k)
        halo.collect_partials(products)
        run(half_step, self._shared_lines, self.dual, products, shifted, size, k)
        halo.send_values(shifted.offset)
        run(fused_half_step, self._second_part, self.dual, self.matrix, across, shifted, size, k)
        halo.collect_values(shifted.offset)


class _PackedBlock(WorkingBlock):
    """Runs a whole burst in compiled code if the block shares no line with another shard."""

    def __init__(self, columns: _PackedAxis, rows: _PackedAxis) -> None:
        super().__init__(columns, rows)
        halves = [(axis.matrix, axis.shifted) for axis in (columns, rows)]
        self._burst = (
            None if columns.halo or rows.halo else BurstRunner(cast(Cpu, rows.device), *halves)
        )

    def run(self, sizes: StepSizes, steps: range) -> None:
        if self._burst:
            self._burst.run(sizes, steps)
        else:
            super().run(sizes, steps)
