"""Everything that can be asked of a shard. All shards of a job get each order together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cluster_pdlp.exchange.gpu import GpuTransport, connect_gpus
from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.kernels.cpu import Cpu
from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.cuda.installation import load_nccl
from cluster_pdlp.kernels.rays import RayStatistics
from cluster_pdlp.kernels.statistics import FINITE_BOUNDS
from cluster_pdlp.loading.block import Block, bound_sizes
from cluster_pdlp.loading.footprint import MemoryLimit, course_bytes
from cluster_pdlp.loading.loader import Loader
from cluster_pdlp.loading.routing import fill_owned
from cluster_pdlp.loading.to_gpu import moved
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import ACROSS, KINDS, Header, Kind, Share, Table
from cluster_pdlp.shard.adaptive import AdaptiveSteps, Pace
from cluster_pdlp.shard.halpern.steps import Membership, WorkingSet
from cluster_pdlp.shard.halpern.working_block import Move, StepSizes
from cluster_pdlp.shard.iterates import Iterates, Statistics
from cluster_pdlp.shard.online import Learning
from cluster_pdlp.shard.rays import Ray, Rays
from cluster_pdlp.shard.runs import Course, feasibility_problem
from cluster_pdlp.shard.scaling import Pass, ScaledNorms, Scaling

_LOADED = "block", "_step_factors", "_scaling", "_main", "_course", "_best", "_polished"


class Norms(NamedTuple):
    """What the relative tolerances refer to."""

    cost_squared: float
    bounds_squared: float


class Check(NamedTuple):
    move: Move
    statistics: Statistics


class CrossedBounds(NamedTuple):
    kind: Kind
    number: int
    lower: float
    upper: float


class Shard:
    """`gpu` is the index of the device to compute on. Threads then only load the block."""

    def __init__(self, transport: Transport, threads: int, gpu: int | None = None) -> None:
        self.transport = transport
        self._gpu = None if gpu is None else Gpu(gpu)
        self._threads = Cpu(threads)
        self.device: Gpu | Cpu = self._gpu or self._threads
        self.gpu_transport: GpuTransport | None = None
        self.busy = 0.0  # the seconds spent on orders

    def close(self) -> None:
        self._unload()
        if self.gpu_transport:
            self.gpu_transport.close()
        if self._gpu:
            self._gpu.close()
        self._threads.close()
        self.transport.close()

    @property
    def iterates(self) -> Iterates:
        """Of the active course."""
        return self._course.iterates

    # Loading

    def gpu_memory(self) -> int | None:
        return self._gpu.memory if self._gpu else None

    def load(self, header: Header, share: Share, room: MemoryLimit) -> int:
        """Returns this shard's term of the problem's fingerprint."""
        self._unload()
        loader, xp = Loader(self.transport, self._threads, header, share), self.device.xp
        self.block = self._placed(loader.load(room))
        self._step_factors = {kind: xp.ones(self.block.axis(kind).owned) for kind in KINDS}
        self._main = self._course = Course(Iterates(self.block, self._step_factors))
        self._course_bytes = course_bytes(self.block.rows.size + self.block.columns.size)
        self._best = {kind: xp.zeros(self.block.axis(kind).owned) for kind in KINDS}
        self._polished: dict[Kind, Vector] = {}  # where a detour starts, and what it has achieved
        self._bounds = FINITE_BOUNDS
        self._sense = -1.0 if header.maximize else 1.0
        self._spare_bytes = loader.spare_bytes
        return loader.fingerprint

    def _unload(self) -> None:
        for name in _LOADED:
            vars(self).pop(name, None)

    def _placed(self, block: Block) -> Block:
        if not (gpu := self._gpu):
            return block
        self.gpu_transport = self.gpu_transport or connect_gpus(
            self.transport, gpu.xp, load_nccl(), gpu.stream
        )
        return moved(block, gpu, self.gpu_transport)

    def warm_start(self, kind: Kind, table: Table) -> None:
        """Take y or x, in the user's signs, from a table with that one field."""
        vector = self.iterates.point(kind)
        with self.device.filling([vector]) as on_host:
            fill_owned(self.transport, self.block.axis(kind).layout, table, on_host)
        if kind == "row":
            vector *= self._sense
        self.iterates.project()

    def crossed_bounds(self) -> list[CrossedBounds]:
        found = []
        for axis in (self.block.rows, self.block.columns):
            lower, upper = axis.bounds()
            if len(positions := self.device.to_host(np.flatnonzero(lower > upper))):
                ids = axis.layout.to_global(positions)
                at = int(positions[ids.argmin()])
                bounds = float(lower[at]), float(upper[at])
                found.append(CrossedBounds(axis.layout.kind, int(ids.min()), *bounds))
        return found

    def norms(self) -> Norms:
        sizes, cost = bound_sizes(*self.block.rows.bounds()), self.block.cost
        return Norms(self.device.inner(cost, cost), self.device.inner(sizes, sizes))

    # Scaling

    def start_scaling(self) -> None:
        self._scaling = Scaling(self.block)

    def rescale(self, kind: Pass) -> float:
        return self._scaling.apply(kind)

    def largest_scaled_entry(self) -> float:
        return self._scaling.largest_entry()

    def finish_scaling(self) -> ScaledNorms:
        scaling = self._scaling
        for kind, factors in self._step_factors.items():
            np.square(scaling.scale(self.block.axis(kind)), out=factors)
        del self._scaling
        return scaling.norms()

    # Iterating

    def restart(self, measured: bool = False) -> None:
        """From the candidate. It saves work to say if that has just been `measured`."""
        self._course.restart(measured)

    def use_working_set(self, precise: bool) -> None:
        if not self._course.working_set:
            extra = 0 if self._course is self._main else self._course_bytes
            self._course.working_set = WorkingSet(self.iterates, self._spare_bytes - extra)
        self._working_set.choose_precision(precise)

    def advance(self, steps: int, sizes: StepSizes) -> None:
        self._working_set.advance(steps, sizes)

    def step(self, sizes: StepSizes) -> Move:
        return self._working_set.recorded_step(sizes)

    def iterate(self, steps: int, sizes: StepSizes) -> Check:
        """Take `steps` Halpern steps, at least one, and measure the last one's candidate."""
        self.advance(steps - 1, sizes)
        move = self.step(sizes)
        self._working_set.present()
        return Check(move, self.measure())

    def learn_weights(self, mean_distances: dict[Kind, float]) -> None:
        self._working_set.learn(mean_distances)

    def propose_working_set(
        self, margin: float, floors: dict[Kind, float], restarting: bool
    ) -> Membership:
        return self._working_set.propose(margin, floors, restarting)

    def adopt_working_set(self) -> None:
        self._working_set.adopt()

    def rest(self) -> None:
        """Free what only steps need."""
        if self._course.working_set:
            self._course.working_set.park()

    def reset_working_set(self) -> None:
        self._working_set.forget()

    @property
    def _working_set(self) -> WorkingSet:
        assert self._course.working_set
        return self._course.working_set

    def adapt(self, learning: Learning | None) -> None:
        self._course.adaptive = AdaptiveSteps(self.transport, self.iterates, learning)

    def advance_adaptively(self, steps: int, pace: Pace, weight: float) -> Pace:
        return self._adaptive.advance(steps, pace, weight)

    def present(self, average: bool) -> Statistics:
        self._adaptive.present(average)
        return self.measure()

    def normalized_gap(self, radius: float, weight: float) -> float:
        return self._adaptive.normalized_gap(radius, weight)

    @property
    def _adaptive(self) -> AdaptiveSteps:
        assert self._course.adaptive
        return self._course.adaptive

    # The candidate

    def choose_reduced_costs(self, bounds: int) -> None:
        """Which bounds take them, as in `kernels.statistics`."""
        self._bounds = bounds

    def measure(self) -> Statistics:
        return self.iterates.measure(self._bounds if self._course is self._main else FINITE_BOUNDS)

    def keep_as_best(self) -> None:
        for kind, best in self._best.items():
            best[:] = self._main.iterates.point(kind)

    def present_best(self) -> Statistics:
        """On the main course, whichever is active."""
        for kind, best in self._best.items():
            self._main.iterates.point(kind)[:] = best
        return self._main.iterates.measure(self._bounds)

    def start_over(self) -> None:
        """Forget everything but the best point, which becomes the candidate."""
        self.rejoin_main()
        del self._main, self._course
        self._main = self._course = Course(Iterates(self.block, self._step_factors))
        self.present_best()

    # Detours

    def has_room(self) -> bool:
        """For a detour."""
        return self._spare_bytes >= self._course_bytes

    def leave_main(self, residual: Kind) -> None:
        """For the feasibility problem of that residual. The other half starts at zero."""
        main = self._main
        if not self._polished:
            start = main.adaptive.average.__getitem__ if main.adaptive else main.iterates.point
            self._polished = {kind: start(kind).copy() for kind in KINDS}
        self._course = main  # which frees an earlier detour
        self.rest()
        problem = feasibility_problem(self.block, residual)
        self._course = Course(Iterates(problem, self._step_factors))
        self._moving = ACROSS[residual]
        self.iterates.point(self._moving)[:] = self._polished[self._moving]
        self.iterates.project()

    def keep_feasible_half(self) -> None:
        self._polished[self._moving][:] = self.iterates.point(self._moving)

    def rejoin_main(self) -> None:
        """Its candidate is then what the detour has made of it."""
        self._course = self._main
        while self._polished:
            kind, vector = self._polished.popitem()
            self.iterates.point(kind)[:] = vector

    # Checkpoints

    def state(self, kind: Kind) -> dict[str, Vector]:
        """The owned entries of all vectors that a checkpoint holds, by their stored names."""
        vectors = self._main.state(kind) | {"best": self._best[kind]}
        if self._course is not self._main:
            detour = self._course.state(kind) | {"polished": self._polished[kind]}
            del detour["step_factor"]
            vectors |= {f"detour_{name}": vector for name, vector in detour.items()}
        return vectors

    def resume(self, steps: Sequence[int]) -> None:
        """`steps` are those since the last restart, of the main course and of any detour."""
        for course, own in zip((self._main, self._course), steps, strict=False):
            if course.working_set:
                course.working_set.steps = own

    # Certificates

    def size_rays(self, rays: Sequence[Ray]) -> list[float]:
        return [self._rays.scaled_size(ray) for ray in rays]

    def measure_rays(self, rays: Sequence[Ray], magnitudes: bool) -> list[RayStatistics]:
        return [self._rays.measure(ray, magnitudes) for ray in rays]

    @property
    def _rays(self) -> Rays:
        return Rays(self.block, self._course)

    # Results, for the owned entries and on the host

    def solution(self, kind: Kind) -> tuple[Vector, Vector]:
        """Activities and y, or x and reduced costs, as last measured and in the user's signs."""
        iterates, owned = self._main.iterates, self.block.axis(kind).owned
        if kind == "row":
            values, multipliers = iterates.products["row"][:owned], iterates.y
        else:
            values, multipliers = iterates.x, iterates.reduced_costs(self._bounds)
        # Adding zero turns −0 into 0.
        return self.device.to_host(values + 0.0), self.device.to_host(
            self._sense * multipliers + 0.0
        )

    def activities(self) -> Vector:
        return self.device.to_host(self._main.iterates.products["row"][: self.block.rows.owned])

    def certificate(self, ray: Ray) -> Vector:
        return self.device.to_host(self._rays.vector(ray)[: self.block.axis(ray.kind).owned])
