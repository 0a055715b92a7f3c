"""One shard of a job: its device, its link to its peers, and the problems and runs that it holds.

All shards of a job get each operation at the same time, so it may exchange values with its peers.
The process that calls `solve` gives every problem and every run a key, which is the same on all.
"""

from collections.abc import Mapping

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
from cluster_pdlp.model.instance import Header, Listing, Share
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.shard.run import Exported, Run


class Shard:
    """Holds a block of each loaded problem, and each run on those blocks.

    With `gpu`, the index of a device, the shard computes there and its threads only load.
    """

    def __init__(self, transport: Transport, threads: int, gpu: int | None = None) -> None:
        self.transport = transport
        self._gpu = None if gpu is None else Gpu(gpu)
        self._cpu = Cpu(threads)
        self.device: Device = self._gpu or self._cpu
        self._connector = GpuConnector(self._gpu, transport) if self._gpu else None
        self.busy_seconds = 0.0  # spent on operations, waiting for peers included
        self.loaders: dict[int, Loader] = {}  # of the problems that are being loaded
        self.cuts: dict[int, FineCut] = {}  # of the problems that have needed a fine one
        self.blocks: dict[int, Block] = {}
        self.runs: dict[int, Run] = {}
        self._aside: dict[int, Exported] = {}  # the runs whose problem is being loaded again

    # Problems

    def begin_loading(self, problem: int, header: Header, share: Share, tuning: Tuning) -> None:
        """Make the loader of a problem. A block that the problem had is freed first."""
        self.blocks.pop(problem, None)
        self.loaders[problem] = Loader(self.transport, header, share, tuning)

    def finish_loading(self, problem: int, limit: MemoryLimit, fine: bool) -> int:
        """Load under the `fine` cut or the chunks, and return this shard's fingerprint term."""
        loader = self.loaders.pop(problem)
        loaded = loader.load_operator(self._cpu, limit, self.cuts[problem] if fine else None)
        if self._gpu and self._connector:
            loaded = move_to_gpu(loaded, self._gpu, self._connector)
        else:
            for part in (loaded.operator.rows, loaded.operator.columns, loaded.operator.coupling):
                if part:
                    part.halo = CompiledHalo(part.halo)
        data = loader.load_data(loaded.operator)
        # A later problem, such as the presolved one, must fit in what the earlier ones leave.
        earlier = sum(other.held_bytes for key, other in self.blocks.items() if key < problem)
        spare = limit.on_device - earlier - loaded.held_bytes
        self.blocks[problem] = Block(loaded.operator, data, loaded.held_bytes, spare, limit)
        return loaded.fingerprint + data.fingerprint

    def edit(self, problem: int, values: Mapping[str, Listing]) -> int:
        """Give later runs these costs and bounds, and return the change in the fingerprint term."""
        before = self.blocks[problem]
        self.blocks[problem] = after = before.edited(values)
        return after.data.fingerprint - before.data.fingerprint

    def unload(self, problem: int) -> None:
        del self.blocks[problem]
        self.cuts.pop(problem, None)

    # Runs

    def begin_run(self, run: int, problem: int) -> None:
        self.runs[run] = Run(self.blocks[problem])

    def end_run(self, run: int, heir: int | None = None) -> None:
        """Free a run. Its learned steps pass to the run `heir`, if one is given."""
        ended = self.runs.pop(run)
        if heir is not None:
            self.runs[heir].learned_steps = ended.learned_steps

    def set_aside(self, run: int) -> None:
        """Replace a run by a copy of its state on the host, so that its block can be freed."""
        self._aside[run] = self.runs.pop(run).export()

    def take_back(self, run: int) -> None:
        """Fill a run that has been begun again from what `set_aside` has kept."""
        self.runs[run].restore(self._aside.pop(run))

    # The device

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

    @property
    def gpu_transport(self) -> GpuTransport | None:
        """How the GPU reaches its peers, once a problem has been loaded on it."""
        return self._connector.connection if self._connector else None

    def warnings(self) -> dict[str, str]:
        """What this shard has had to do without, by topic, each with a sentence for the user."""
        found = dict(self._gpu.warnings) if self._gpu else {}
        for run in self.runs.values():
            found |= run.steps.warnings() if run.steps else {}
        return found

    def close(self) -> None:
        self.runs.clear()
        self.blocks.clear()
        if self._connector:
            self._connector.close()
        if self._gpu:
            self._gpu.close()
        self._cpu.close()
        self.transport.close()
