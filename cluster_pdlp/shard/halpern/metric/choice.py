"""Whether a shard's equalities step together, and the evidence for that."""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.kernels.cpu import Cpu
from cluster_pdlp.kernels.factorization import factor
from cluster_pdlp.loading.footprint import PACKED_PER_NONZERO
from cluster_pdlp.model.arrays import Floats
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.halpern.lag import WorkingLag
from cluster_pdlp.shard.halpern.layouts.layout import Layout
from cluster_pdlp.shard.halpern.metric.equalities import (
    CoupledLines,
    Equalities,
    coupled_lines,
    factor_equalities,
)
from cluster_pdlp.shard.halpern.metric.preconditioner import EqualityMetric
from cluster_pdlp.shard.halpern.metric.slacks import SlackState
from cluster_pdlp.shard.halpern.preconditioner import Diagonal, Preconditioner
from cluster_pdlp.shard.iterates import Iterates


class Evidence(NamedTuple):
    """Two bounds on a move's interaction |ΔyᵀAΔx|, to which its iterations are in proportion."""

    diagonal: float = 0.0  # the least that a step for each line can assume: |Δy|ᵀ|A||Δx|
    metric: float = 0.0  # the same, with the terms of BᵀΔy allowed to cancel
    max_rows: int = 0  # of B, on any shard


class FactorSize(NamedTuple):
    """The size of the largest of the shards' factors."""

    max_rows: int
    max_entries: int
    max_multiplications: int  # to compute its values


class Metric:
    """The metric on one block's equalities. It needs a CPU's fast layout, and memory to spare.

    Its factor may have `most_fill` entries for each nonzero of the block.
    `cancellation` has γ for each owned column while the metric is in use, and is otherwise None.
    """

    def __init__(self, iterates: Iterates, most_fill: int) -> None:
        self.cancellation: Floats | None = None
        self._slacks: SlackState | None = None
        self._iterates = iterates
        nonzeros = iterates.operator.nonzeros
        room = iterates.block.beside_a_run().spare_bytes - PACKED_PER_NONZERO * nonzeros
        self._most_entries = min(most_fill * nonzeros, room // factor.BYTES_PER_ENTRY, 2**31)
        self._possible = isinstance(iterates.operator.device, Cpu)
        self._coupled: CoupledLines | None = None
        self._equalities: Equalities | None = None

    def evidence(self, layout: Layout) -> Evidence:
        """Measure the move from the origin to the candidate that `layout` holds."""
        if not (self._possible and layout.has_own_matrix):
            return Evidence()
        columns, rows, coupled = layout.columns, layout.rows, self._coupled_lines()
        rows.halo.broadcast(rows.candidates)
        in_rows = np.zeros(len(rows.candidates), bool)
        rows.owned(in_rows)[:] = coupled.rows[rows.lines]
        moves = rows.candidates * in_rows
        net, gross = np.abs(columns.product(moves)), columns.product(np.abs(moves), True)
        others = columns.product(np.abs(rows.candidates - moves), True)
        net = np.where(coupled.columns[columns.lines], columns.owned(net), columns.owned(gross))
        distances, inner = np.abs(columns.owned(columns.candidates)), columns.device.inner
        rest = inner(distances, others)
        size = int(np.count_nonzero(in_rows))
        return Evidence(rest + inner(distances, gross), rest + inner(distances, net), size)

    def prepare(self) -> FactorSize:
        """Find the factor's pattern, unless that has been done. It is empty if it does not fit."""
        if not self._possible:
            return FactorSize(0, 0, 0)
        ready = self._prepared().factor
        return FactorSize(len(ready.order), ready.entries, ready.multiplications)

    @property
    def warning(self) -> str | None:
        """What went wrong in preparing the factor, if anything did."""
        return self._equalities.warning if self._equalities else None

    def switch(self, on: bool) -> None:
        """Use the metric in later working blocks, from γ = 1 if it was not in use, or stop."""
        if not (on and self._possible):
            self.cancellation = self._slacks = None
        elif self.cancellation is None:
            self.cancellation = np.ones(len(self._iterates.x), np.float32)
            if self._iterates.operator.is_quadratic:
                self._slacks = SlackState.fresh(len(self._iterates.y))

    def vectors(self, kind: Kind) -> dict[str, Floats]:
        """The vectors that the metric has while it is in use, by name."""
        if kind == "row":
            return self._slacks._asdict() if self._slacks else {}
        return {} if self.cancellation is None else {"cancellation": self.cancellation}

    def preconditioner(self, layout: Layout, lag: WorkingLag | None) -> Preconditioner:
        """The metric if it is in use and the layout allows it, and else a step for each line."""
        if self.cancellation is None or not layout.has_own_matrix:
            return Diagonal(layout, lag)
        return EqualityMetric(layout, lag, self._prepared(), self.cancellation, self._slacks)

    def _prepared(self) -> Equalities:
        """The equalities, which take the iterates' scales when they are first needed."""
        if not self._equalities:
            coupled = self._coupled_lines()
            self._equalities = factor_equalities(self._iterates, coupled, self._most_entries)
        return self._equalities

    def _coupled_lines(self) -> CoupledLines:
        self._coupled = self._coupled or coupled_lines(self._iterates.block, self._most_entries)
        return self._coupled
