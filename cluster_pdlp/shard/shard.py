"""One shard of a job, and the roles through which the driver works on its block.

| role       | class           | what it does                                          |
|------------|-----------------|-------------------------------------------------------|
| `loader`   | `Loader`        | cuts a problem, and assembles the block               |
| `block`    | `Block`         | holds the shard's part of the problem, and multiplies |
| `scaling`  | `Scaling`       | finds the row and column scales                       |
| `runs`     | `Runs`          | switches between the main run and a feasibility run   |
| `active`   | `Run`           | restarts and measures the run that is iterating       |
| `halpern`  | `HalpernSteps`  | takes that run's steps, for the default method        |
| `adaptive` | `AdaptiveSteps` | takes that run's steps, for PDLP and cuPDLP           |
| `rays`     | `Rays`          | measures candidates for a certificate                 |
| `best`     | `BestPoint`     | keeps the best point so far                           |

All shards of a job get each operation at the same time, so it may exchange values with its peers.
"""

from cluster_pdlp.cutting.fine_cut import FineCut
from cluster_pdlp.exchange.compiled_halo import CompiledHalo
from cluster_pdlp.exchange.gpu.connection import GpuConnector
from cluster_pdlp.exchange.gpu.transport import GpuTransport
from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.kernels.cpu import Cpu
from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.device import Device
from cluster_pdlp.loading.block import Block
from cluster_pdlp.loading.footprint import MemoryLimit
from cluster_pdlp.loading.loader import Loader
from cluster_pdlp.loading.to_gpu import move_to_gpu
from cluster_pdlp.model.arrays import Mask
from cluster_pdlp.model.instance import Header, Kind, Listing, Share
from cluster_pdlp.shard.best_point import BestPoint
from cluster_pdlp.shard.certificates.rays import Rays
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.shard.pdlp.steps import AdaptiveSteps
from cluster_pdlp.shard.run import Run
from cluster_pdlp.shard.runs import Runs
from cluster_pdlp.shard.scaling import ScaledNorms, Scaling
from cluster_pdlp.shard.transfer.matching import Matches


class Shard:
    """Owns a device and a transport, and the roles of the problem that it has loaded.

    With `gpu`, the index of a device, the shard computes there and its threads only load.
    """

    def __init__(self, transport: Transport, threads: int, gpu: int | None = None) -> None:
        self.transport = transport
        self._gpu = None if gpu is None else Gpu(gpu)
        self._cpu = Cpu(threads)
        self.device: Device = self._gpu or self._cpu
        self._connector = GpuConnector(self._gpu, transport) if self._gpu else None
        self.busy_seconds = 0.0  # spent on operations, waiting for peers included
        self.cuts: dict[Header, FineCut] = {}  # of each problem that has needed one
        self.state_aside: dict[Kind, Listing] = {}  # while the problem is loaded under another cut
        self.working_set_aside: Mask | None = None  # of the lines at home here, for rebalancing
        self.matches: dict[Kind, Matches] = {}  # while a warm start is being read
        self.learned_steps: dict[Kind, Listing] = {}  # of a warm start, or for the result
        self._loader: Loader | None = None
        self._runs: Runs | None = None
        self._scaling: Scaling | None = None

    def begin_loading(self, header: Header, share: Share) -> None:
        """Drop the loaded problem, and make the `loader` role for a new one."""
        self._runs = self._scaling = None  # first, so that two blocks never take memory together
        self._loader = Loader(self.transport, header, share)

    def finish_loading(self, limit: MemoryLimit, fine: bool) -> int:
        """Load under the `fine` cut or the chunks, and return this shard's fingerprint term."""
        loader, self._loader = self.loader, None
        cut = self.cuts[loader.header] if fine else None
        loaded = loader.load(self._cpu, limit, cut)
        loaded = loaded._replace(block=loaded.block.with_units())
        if self._gpu and self._connector:
            loaded = move_to_gpu(loaded, self._gpu, self._connector)
        else:
            for axis in (loaded.block.rows, loaded.block.columns):
                axis.halo = CompiledHalo(axis.halo)
            if coupling := loaded.block.coupling:
                coupling.halo = CompiledHalo(coupling.halo)
        self._runs = Runs(loaded.block, loaded.spare_bytes)
        return loaded.fingerprint

    def start_scaling(self) -> None:
        """Make the `scaling` role, with every scale at 1."""
        self._scaling = Scaling(self.block)

    def finish_scaling(self, far_cost: float, far_bound: float) -> ScaledNorms:
        """Turn the scales into the runs' step factors, free the role and return its norms."""
        scaling, self._scaling = self.scaling, None
        scaling.write_step_factors(self.runs.step_factors)
        return scaling.norms(far_cost, far_bound)

    def prepare_gpu(self, nccl: bool, graphs: bool) -> int:
        """Say whether the GPU may use NCCL and graphs, and return its usable bytes."""
        assert self._gpu
        assert self._connector
        self._connector.allow(nccl, graphs)
        return self._gpu.memory

    def forgo_nccl(self, cause: str) -> None:
        """Have the GPU exchange through host memory, and warn of that with this `cause`."""
        assert self._connector
        self._connector.forgo_nccl(cause)

    def gpu_warnings(self) -> dict[str, str]:
        """What this shard's GPU has had to do without, each with a sentence for the user."""
        return dict(self._gpu.warnings) if self._gpu else {}

    def close(self) -> None:
        self._runs = self._scaling = None
        if self._connector:
            self._connector.close()
        if self._gpu:
            self._gpu.close()
        self._cpu.close()
        self.transport.close()

    @property
    def gpu_transport(self) -> GpuTransport | None:
        """How the GPU reaches its peers, once a problem has been loaded on it."""
        return self._connector.connection if self._connector else None

    @property
    def loader(self) -> Loader:
        assert self._loader, "no problem is being loaded"
        return self._loader

    @property
    def runs(self) -> Runs:
        assert self._runs, "no problem is loaded"
        return self._runs

    @property
    def scaling(self) -> Scaling:
        assert self._scaling, "scaling has not been started"
        return self._scaling

    @property
    def block(self) -> Block:
        return self.runs.block

    @property
    def active(self) -> Run:
        return self.runs.active

    @property
    def best(self) -> BestPoint:
        return self.runs.best

    @property
    def halpern(self) -> HalpernSteps:
        assert isinstance(self.active.steps, HalpernSteps)
        return self.active.steps

    @property
    def adaptive(self) -> AdaptiveSteps:
        assert isinstance(self.active.steps, AdaptiveSteps)
        return self.active.steps

    @property
    def rays(self) -> Rays:
        return Rays(self.block, self.active)
