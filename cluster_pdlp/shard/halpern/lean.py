"""The lean layout: the working set takes its products with the whole block's one matrix."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from cluster_pdlp.exchange.halo import Halo
from cluster_pdlp.kernels.device import Spans
from cluster_pdlp.kernels.products.sparse import PRODUCT, SUM
from cluster_pdlp.kernels.steps.shifting import collect, spread
from cluster_pdlp.loading.block import Axis, Block
from cluster_pdlp.model.arrays import Floats, Numbers, Vector
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.halpern.working_axis import WorkingAxis
from cluster_pdlp.shard.halpern.working_block import WorkingBlock
from cluster_pdlp.shard.iterates import Iterates


class _WholeAxis(NamedTuple):
    """An axis of the whole block, and where the working set's lines are in it."""

    axis: Axis
    lines: Numbers
    spans: Spans
    step_factor: Vector
    scratch: Vector

    @classmethod
    def of(cls, iterates: Iterates, kind: Kind) -> "_WholeAxis":
        axis, side = iterates.block.axis(kind), iterates.vectors(kind)
        lines = np.flatnonzero(~side.excluded).astype(np.uint32)
        spans = axis.device.spans(0, len(lines))
        return cls(axis, lines, spans, side.step_factor, iterates.products[kind])


class LeanBlock(WorkingBlock):
    """A working block each of whose products overwrites those that the iterates have measured."""


def lean_block(iterates: Iterates, dtype: DTypeLike) -> WorkingBlock:
    """A working block that needs no copy of the matrix, and so is slower than a packed one."""
    block, columns, rows = (
        iterates.block,
        _WholeAxis.of(iterates, "column"),
        _WholeAxis.of(iterates, "row"),
    )
    return LeanBlock(_LeanAxis(block, columns, rows, dtype), _LeanAxis(block, rows, columns, dtype))


class _LeanAxis(WorkingAxis):
    """An axis that multiplies through the whole block, whose products also do the exchanges."""

    def __init__(
        self, block: Block, whole: _WholeAxis, whole_across: _WholeAxis, dtype: DTypeLike
    ) -> None:
        super().__init__(
            whole.axis, whole.lines, len(whole.lines), Halo(block.transport, {}, {}), dtype
        )
        self.entries = block.nonzeros
        self._block, self._whole, self._whole_across = block, whole, whole_across

    def multiply(self, across: Floats, out: Floats, magnitudes: bool = False) -> None:
        whole, whole_across, run = self._whole, self._whole_across, self.device.run
        whole_across.scratch.fill(0.0)
        run(
            spread,
            whole_across.spans,
            whole_across.lines,
            across,
            whole_across.step_factor,
            whole_across.scratch,
        )
        self._block.fold(
            whole.axis, SUM if magnitudes else PRODUCT, whole_across.scratch, whole.scratch
        )
        run(collect, whole.spans, whole.lines, whole.scratch, whole.step_factor, out)
