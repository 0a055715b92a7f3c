"""The lean layout: the working set takes its products with the whole block's one matrix."""

import numpy as np
from numpy.typing import DTypeLike

from cluster_pdlp.exchange.halo import Halo
from cluster_pdlp.kernels.shifting import collect, spread
from cluster_pdlp.kernels.sparse import PRODUCT, SUM
from cluster_pdlp.model.arrays import Floats
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.iterates import Iterates
from cluster_pdlp.shard.working_block import WorkingAxis, WorkingBlock


def lean_block(iterates: Iterates, dtype: DTypeLike) -> WorkingBlock:
    columns, rows = _LeanAxis(iterates, "column", dtype), _LeanAxis(iterates, "row", dtype)
    columns.across, rows.across = rows.operand, columns.operand
    return WorkingBlock(columns, rows)


class _LeanAxis(WorkingAxis):
    """It has no ghosts, as the block's own products do the exchanges."""

    def __init__(self, iterates: Iterates, kind: Kind, dtype: DTypeLike) -> None:
        self._block = block = iterates.block
        self._axis, own = block.axis(kind), iterates.vectors(kind)
        lines = np.flatnonzero(~own.left).astype(np.uint32)
        super().__init__(self._axis, lines, len(lines), Halo(block.transport, {}, {}), dtype)
        self.operand = self.across = self.spans, lines, own.step_factor, iterates.products[kind]

    def multiply(self, across: Floats, out: Floats, magnitudes: bool = False) -> None:
        spans, lines, factors, scratch = self.across
        scratch.fill(0.0)
        self.team.run(spread, spans, lines, across, factors, scratch)
        spans, lines, factors, products = self.operand
        self._block.fold(self._axis, SUM if magnitudes else PRODUCT, scratch, products)
        self.team.run(collect, spans, lines, products, factors, out)
