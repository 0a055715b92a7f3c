"""Solving with A T Aᵀ + S on all shards together."""

from typing import cast

import numpy as np

from cluster_pdlp.exchange.gpu.halo import GpuHalo
from cluster_pdlp.kernels.cpu import Cpu
from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.factorization.factor import Factor
from cluster_pdlp.kernels.factorization.fronts import inverse
from cluster_pdlp.kernels.factorization.gpu_factor import GpuFactor
from cluster_pdlp.loading.operator import Operator
from cluster_pdlp.model.arrays import Indices, Vector
from cluster_pdlp.shard.halpern.layouts.layout import Layout
from cluster_pdlp.shard.halpern.metric.system import System


class Projection:
    """Solves with a `system`, whose lines are those of the `layout`.

    `unknowns` is the vector in which `solve` works, and `places` has each owned row's place there.
    """

    def __init__(self, operator: Operator, system: System, layout: Layout) -> None:
        self._interface, self._factor = system.interface, _factor(operator, system)
        self.unknowns = self._factor.unknowns
        upload, to_host = operator.device.upload, operator.device.to_host
        rows, long_columns = system.unknowns.values()
        places, lines = inverse(system.shape.order), to_host(layout.columns.lines)
        self.places = upload(places[_found(to_host(layout.rows.lines), rows)].astype(np.uint32))
        owned = np.flatnonzero(long_columns < operator.columns.owned)
        self._long_columns = upload(_found(long_columns[owned], lines))
        self._long_places = upload(places[len(rows) + owned])
        self._short_columns = upload(_found(system.short_columns, lines))
        self._others = upload(places[len(self.places) :])  # the ghost rows, and all columns

    def update(self, steps: Vector, diagonal: Vector) -> None:
        """Factorise for the columns' `steps` T, and the rows' `diagonal` S."""
        self.unknowns[self._others] = 0.0
        self.unknowns[self.places] = diagonal
        self.unknowns[self._long_places] = -1 / steps[self._long_columns]
        self._interface.update(self._factor.update(steps[self._short_columns], self.unknowns))

    def solve(self) -> None:
        """Multiply the rows' entries of `unknowns` by the inverse."""
        self.unknowns[self._others] = 0.0
        self._factor.solve(self._interface.solve)


def _factor(operator: Operator, system: System) -> Factor | GpuFactor:
    device, analysis = operator.device, (system.pattern, system.graph, system.shape)
    if isinstance(device, Gpu):
        return GpuFactor(device, *analysis, cast(GpuHalo, operator.rows.halo).gpu_transport.graphs)
    return Factor(cast(Cpu, device), *analysis)


def _found(lines: Indices, among: Indices) -> Indices:
    """The place of each of these `lines` in `among`, which has them all."""
    places = np.empty(1 + among.max(initial=0), np.int64)
    places[among] = np.arange(len(among))
    return places[lines]
