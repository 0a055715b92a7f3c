"""The lean layout: the working set takes its products with the whole block's one matrix."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from cluster_pdlp.exchange.halo import Halo
from cluster_pdlp.kernels.device import Spans
from cluster_pdlp.kernels.shifting import collect, spread
from cluster_pdlp.kernels.sparse import PRODUCT, SUM
from cluster_pdlp.loading.block import Axis, Block
from cluster_pdlp.model.arrays import Floats, Numbers, Vector
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.halpern.working_block import WorkingAxis, WorkingBlock
from cluster_pdlp.shard.iterates import Iterates


class _Whole(NamedTuple):
    """An axis of the whole block, and where the working set's lines are in it."""

    axis: Axis
    lines: Numbers
    spans: Spans
    step_factor: Vector
    scratch: Vector

    @classmethod
    def of(cls, iterates: Iterates, kind: Kind) -> "_Whole":
        axis, own = iterates.block.axis(kind), iterates.vectors(kind)
        lines = np.flatnonzero(~own.excluded).astype(np.uint32)
        spans = axis.device.spans(0, len(lines))
        return cls(axis, lines, spans, own.step_factor, iterates.products[kind])


def lean_block(iterates: Iterates, dtype: DTypeLike) -> WorkingBlock:
    block, columns, rows = iterates.block, _Whole.of(iterates, "column"), _Whole.of(iterates, "row")
    return WorkingBlock(
        _LeanAxis(block, columns, rows, dtype), _LeanAxis(block, rows, columns, dtype)
    )


class _LeanAxis(WorkingAxis):
    """It has no ghosts, as the block's own products do the exchanges."""

    def __init__(self, block: Block, own: _Whole, other: _Whole, dtype: DTypeLike) -> None:
        super().__init__(own.axis, own.lines, len(own.lines), Halo(block.transport, {}, {}), dtype)
        self._block, self._own, self._other = block, own, other

    def multiply(self, across: Floats, out: Floats, magnitudes: bool = False) -> None:
        own, other, run = self._own, self._other, self.device.run
        other.scratch.fill(0.0)
        run(spread, other.spans, other.lines, across, other.step_factor, other.scratch)
        self._block.fold(own.axis, SUM if magnitudes else PRODUCT, other.scratch, own.scratch)
        run(collect, own.spans, own.lines, own.scratch, own.step_factor, out)
