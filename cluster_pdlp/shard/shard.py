"""Everything that can be asked of a shard. All shards of a job get each order together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.kernels.team import Team
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import Header, Kind, Share, Table
from cluster_pdlp.shard.block import inner
from cluster_pdlp.shard.iterates import Iterates, Statistics, StepSizes
from cluster_pdlp.shard.loading import Loader
from cluster_pdlp.shard.rays import Ray, Rays, RayStatistics
from cluster_pdlp.shard.routing import fill_owned
from cluster_pdlp.shard.scaling import Pass, ScaledNorms, Scaling


class Norms(NamedTuple):
    """What the relative tolerances refer to."""

    cost_squared: float
    bounds_squared: float


class CrossedBounds(NamedTuple):
    kind: Kind
    number: int
    lower: float
    upper: float


class Shard:
    def __init__(self, transport: Transport, threads: int) -> None:
        self.transport = transport
        self._team = Team(threads)

    def close(self) -> None:
        self._team.close()
        self.transport.close()

    # Loading

    def load(self, header: Header, share: Share, memory: int) -> int:
        """Load within `memory` bytes. Returns this shard's term of the problem's fingerprint."""
        loader = Loader(self.transport, self._team, header, share)
        self.block = loader.load(memory)
        self.iterates = Iterates(self.block)
        self._sense = -1.0 if header.maximize else 1.0
        self._rays = Rays(self.block, self.iterates)
        return loader.fingerprint

    def warm_start(self, kind: Kind, table: Table) -> None:
        """Take y or x, in the user's signs, from a table with that one field."""
        vector = self.iterates.y if kind == "row" else self.iterates.x
        fill_owned(self.transport, self.block.axis(kind).layout, table, [vector])
        if kind == "row":
            vector *= self._sense
        self.iterates.project()

    def crossed_bounds(self) -> list[CrossedBounds]:
        found = []
        for axis in (self.block.rows, self.block.columns):
            if len(positions := np.flatnonzero(axis.lower > axis.upper)):
                ids = axis.layout.to_global(positions)
                at = positions[ids.argmin()]
                bounds = float(axis.lower[at]), float(axis.upper[at])
                found.append(CrossedBounds(axis.layout.kind, int(ids.min()), *bounds))
        return found

    def norms(self) -> Norms:
        sizes = self.block.rows.bound_sizes()
        return Norms(inner(self.block.cost, self.block.cost), inner(sizes, sizes))

    # Scaling

    def start_scaling(self) -> None:
        self._scaling = Scaling(self.block)

    def rescale(self, kind: Pass) -> None:
        self._scaling.apply(kind)

    def start_bidiagonalization(self) -> float:
        return self._scaling.start_bidiagonalization()

    def bidiagonalize(self, norm: float) -> float:
        return self._scaling.bidiagonalize(norm)

    def finish_scaling(self) -> ScaledNorms:
        scaling = self._scaling
        np.square(scaling.scale(self.block.columns), out=self.iterates.primal.step_factor)
        np.square(scaling.scale(self.block.rows), out=self.iterates.dual.step_factor)
        del self._scaling
        return scaling.norms()

    # Iterating

    def restart(self) -> None:
        self.iterates.restart()

    def resume(self, steps: int) -> None:
        self.iterates.resume(steps)

    def advance(self, steps: int, sizes: StepSizes) -> None:
        self.iterates.advance(steps, sizes)

    def iterate(self, steps: int, sizes: StepSizes) -> Statistics:
        """Take `steps` steps, at least one, and measure the last one's candidate."""
        self.iterates.advance(steps - 1, sizes)
        self.iterates.recorded_step(sizes)
        return self.iterates.measure()

    def measure(self) -> Statistics:
        return self.iterates.measure()

    def keep_as_best(self) -> None:
        self.iterates.keep_as_best()

    def return_to_best(self) -> None:
        self.iterates.return_to_best()

    # Certificates

    def size_rays(self, rays: Sequence[Ray]) -> list[float]:
        return [self._rays.scaled_size(ray) for ray in rays]

    def measure_rays(self, rays: Sequence[Ray], magnitudes: bool) -> list[RayStatistics]:
        return [self._rays.measure(ray, magnitudes) for ray in rays]

    # Results, for the owned entries

    def solution(self, kind: Kind) -> tuple[Vector, Vector]:
        """Activities and y, or x and reduced costs, as last measured and in the user's signs."""
        iterates, owned = self.iterates, self.block.axis(kind).owned
        # Adding zero turns −0 into 0.
        if kind == "row":
            return iterates.activities[:owned], self._sense * iterates.y + 0.0
        return iterates.x + 0.0, self._sense * iterates.reduced_costs[:owned] + 0.0

    def certificate(self, ray: Ray) -> Vector:
        return self._rays.vector(ray)[: self.block.axis(ray.kind).owned]
