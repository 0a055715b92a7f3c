"""Choosing how a job's GPUs exchange and step: the fastest way that passes a self-check.

All shards call these functions together, and vote after each trial, so all choose alike.
"""

import os
import secrets
from collections.abc import Callable
from typing import Any

import numpy as np

from cluster_pdlp.exchange.gpu.nccl import NcclTransport
from cluster_pdlp.exchange.gpu.transport import GpuTransport, HostStagedTransport, Messages
from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.cuda.installation import load_nccl
from cluster_pdlp.model.errors import EngineError

_TRIAL_SECONDS = 120.0  # NCCL takes some tens of seconds to join a large cluster
_TOKEN = secrets.randbits(63)  # tells apart processes with equal ids on different hosts

_NO_NCCL = (
    "The GPUs exchange through host memory, which is slower, as NCCL failed its self-check ({}). "
    "NCCL_DEBUG=WARN shows why, and NCCL_SOCKET_IFNAME names the network interface to use."
)
_NO_GRAPHS = "Steps are launched one by one, which is slower, as CUDA graphs failed ({})."
_ONE_PROCESS = (
    "The GPUs exchange through host memory, which is slower, as NCCL can deadlock with several in "
    "one process. With engine='ray', each has a process of its own."
)


def connect_gpus(gpu: Gpu, transport: Transport, nccl: bool, graphs: bool) -> GpuTransport:
    """Connect the shards' GPUs, with `nccl` and `graphs` if those are wanted and work."""
    if not transport.peers:
        alone = HostStagedTransport(gpu, transport)
        alone.graphs = graphs and _graphs_work(gpu, transport, alone)
        return alone
    if nccl and _share_a_process(transport):
        gpu.warnings["NCCL"] = _ONE_PROCESS
    elif nccl and (joined := _joined(gpu, transport)):
        if not graphs or _graphs_work(gpu, transport, joined):
            joined.graphs, joined.deadline = graphs, None
            return joined
        _abandon(gpu, joined)  # as some of its exchanges may be half done
        return connect_gpus(gpu, transport, nccl, graphs=False)
    return HostStagedTransport(gpu, transport)


def process_identity() -> tuple[int, int]:
    return _TOKEN, os.getpid()


def _share_a_process(transport: Transport) -> bool:
    """Whether any two shards do.

    NCCL's guide warns of deadlocks with graphs then. Even without them, one thread can block in
    CUDA until NCCL's kernel ends, and hold the GIL that the peer's thread needs to launch its own.
    """
    identities = transport.gathered(np.array(process_identity()))
    return len(np.unique(identities, axis=0)) < transport.size


def _joined(gpu: Gpu, transport: Transport) -> NcclTransport | None:
    """A connection through NCCL that has carried a greeting, or None."""
    if not _passes(gpu, transport, load_nccl, "NCCL", _NO_NCCL):
        return None
    joined, greeting = NcclTransport(gpu, transport, _TRIAL_SECONDS), _Greeting(gpu, transport)

    def greet() -> None:
        greeting.launch(joined)
        greeting.verify()

    if all(_passes(gpu, transport, trial, "NCCL", _NO_NCCL) for trial in (joined.join, greet)):
        return joined
    _abandon(gpu, joined)
    return None


def _graphs_work(gpu: Gpu, transport: Transport, connection: GpuTransport) -> bool:
    greeting, graphs = _Greeting(gpu, transport), []

    def capture() -> None:
        graphs.append(gpu.captured(lambda: greeting.launch(connection)))

    def replay() -> None:
        for _ in range(2):
            graphs[0].launch()
            connection.wait()
            greeting.verify()

    return all(_passes(gpu, transport, trial, "graphs", _NO_GRAPHS) for trial in (capture, replay))


def _passes(
    gpu: Gpu, transport: Transport, trial: Callable[[], Any], topic: str, warning: str
) -> bool:
    """Whether `trial` succeeds on all shards. Each on which it fails notes the `warning`."""
    cause = None
    failures: tuple[type[Exception], ...] = EngineError, *gpu.failures
    try:
        trial()
    except failures as error:
        cause = str(error)
        gpu.warnings[topic] = warning.format(cause)
    return not transport.anyone(cause is not None)


def _abandon(gpu: Gpu, joined: NcclTransport) -> None:
    joined.close()
    if not gpu.stream.done:
        raise EngineError("NCCL failed its self-check and still blocks the GPU; set nccl to false")


class _Greeting:
    """A number for each peer and a copy beside that exchange: all that a step needs to work."""

    def __init__(self, gpu: Gpu, transport: Transport) -> None:
        peers, rank, size = np.array(transport.peers), transport.rank, transport.size
        self._gpu, self._lengths = gpu, dict.fromkeys(transport.peers, 1)
        self._sent = gpu.upload(np.r_[rank * size + peers, -1].astype(np.float32))
        self._expected = np.r_[peers * size + rank, -1]
        self._arrived, self._first = gpu.xp.zeros(size, np.float32), gpu.xp.zeros(1, np.uint32)

    def launch(self, connection: GpuTransport) -> None:
        gpu, sent, arrived = self._gpu, self._sent, self._arrived

        def copy() -> None:
            gpu.launch_over("unpark", 0, 1, self._first, sent[-1:], arrived[-1:])

        with gpu.branch(copy) as launch_copy:
            outgoing, incoming = (
                Messages(vector[:-1], self._lengths) for vector in (sent, arrived)
            )
            connection.exchange(outgoing, incoming, launch_copy)

    def verify(self) -> None:
        if not np.array_equal(self._gpu.to_host(self._arrived), self._expected):
            raise EngineError("wrong numbers arrived")
        self._arrived.fill(0)
