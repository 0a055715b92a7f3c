"""The lean layout: the working set takes its products with the whole block's one matrix."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from cluster_pdlp.exchange.halo import Halo
from cluster_pdlp.kernels.device import Spans
from cluster_pdlp.kernels.products.sparse import PRODUCT, SUM
from cluster_pdlp.kernels.steps.shifting import collect, spread
from cluster_pdlp.loading.operator import Axis, Operator
from cluster_pdlp.model.arrays import Floats, Numbers, Vector
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.halpern.layouts.layout import Layout
from cluster_pdlp.shard.halpern.working_axis import WorkingAxis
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
        axis, side = iterates.operator.axis(kind), iterates.vectors(kind)
        lines = np.flatnonzero(~side.excluded).astype(np.uint32)
        spans = axis.device.spans(0, len(lines))
        return cls(axis, lines, spans, side.step_factor, iterates.products[kind])


class LeanLayout(Layout):
    """The layout that needs no copy of the matrix, and so is slower than a packed one."""

    has_own_matrix = False

    def __init__(self, iterates: Iterates, dtype: DTypeLike) -> None:
        columns, rows = _WholeAxis.of(iterates, "column"), _WholeAxis.of(iterates, "row")
        super().__init__(
            _LeanAxis(iterates.operator, columns, rows, dtype),
            _LeanAxis(iterates.operator, rows, columns, dtype),
        )


class _LeanAxis(WorkingAxis):
    """An axis that multiplies through the whole block, whose products also do the exchanges."""

    def __init__(
        self, operator: Operator, whole: _WholeAxis, whole_across: _WholeAxis, dtype: DTypeLike
    ) -> None:
        super().__init__(
            whole.axis, whole.lines, len(whole.lines), Halo(operator.transport, {}, {}), dtype
        )
        self._operator, self._whole, self._whole_across = operator, whole, whole_across

    def multiply(self, across: Floats, out: Floats, magnitudes: bool = False) -> None:
        source, target, run = self._whole_across, self._whole, self.device.run
        source.scratch.fill(0.0)
        run(spread, source.spans, source.lines, across, source.step_factor, source.scratch)
        mode = SUM if magnitudes else PRODUCT
        self._operator.fold(target.axis, mode, source.scratch, target.scratch)
        run(collect, target.spans, target.lines, target.scratch, target.step_factor, out)
