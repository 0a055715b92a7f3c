"""Choosing how a job's GPUs exchange and step: the fastest way that passes a self-check."""

import os
import secrets
from collections.abc import Callable, Sequence, Set
from functools import partial
from typing import Any

import numpy as np

from cluster_pdlp.exchange.gpu.nccl import NcclTransport
from cluster_pdlp.exchange.gpu.transport import GpuTransport, HostStagedTransport, Messages
from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.cuda.installation import load_nccl
from cluster_pdlp.model.errors import EngineError

TRIAL_SECONDS = 120.0  # NCCL takes some tens of seconds to join a large cluster
_TOKEN = secrets.randbits(63)  # tells apart processes with equal ids on different hosts

_WARNINGS = {
    "NCCL": "The GPUs exchange through host memory, which is slower, as NCCL failed its self-check "
    "({}). NCCL_DEBUG=WARN shows why, and NCCL_SOCKET_IFNAME names the network interface to use.",
    "graphs": "Steps are launched one by one, which is slower, as CUDA graphs failed ({}).",
}
_ONE_PROCESS = (
    "The GPUs exchange through host memory, which is slower, as NCCL can deadlock with several in "
    "one process. With engine='ray', each has a process of its own."
)


class NcclStuckError(EngineError):
    """NCCL has failed its self-check and cannot be stopped, so new shards must do without it."""


class GpuConnector:
    """Connects one shard's GPU to the peers with which it shares lines, and to no others.

    All shards call `connect` together, and vote after each trial, so all choose alike.
    """

    def __init__(self, gpu: Gpu, transport: Transport) -> None:
        self.connection: GpuTransport | None = None
        self._gpu, self._transport = gpu, transport
        self._nccl, self._graphs = bool(transport.peers), True  # until they fail or are ruled out
        self._joined: NcclTransport | None = None
        self._peers: list[int] = []

    def allow(self, nccl: bool, graphs: bool) -> None:
        """Rule out for good whichever of the two is false."""
        self._nccl &= nccl
        self._graphs &= graphs

    def forgo_nccl(self, cause: str) -> None:
        """Rule NCCL out with a warning, because it got stuck on this job's earlier shards."""
        self._nccl, self._gpu.warnings["NCCL"] = False, _WARNINGS["NCCL"].format(cause)

    def connect(self, peers: Set[int]) -> None:
        """Make `connection` reach `peers` too. The trials run when any shard has new ones."""
        has_new_peers = self._transport.anyone(not peers <= set(self._peers))
        if has_new_peers or not self.connection:
            self._peers = sorted({*self._peers, *peers})
            self.connection = self._through_nccl() or self._through_hosts()

    def close(self) -> None:
        if self._joined:
            self._joined.close()

    def _through_hosts(self) -> GpuTransport:
        staged = HostStagedTransport(self._gpu, self._transport)
        alone = not self._transport.peers  # a graph cannot hold an exchange that the host makes
        staged.graphs = alone and self._graphs and self._graphs_work(staged)
        return staged

    def _through_nccl(self) -> GpuTransport | None:
        if self._nccl and share_a_process(self._transport):
            self._nccl, self._gpu.warnings["NCCL"] = False, _ONE_PROCESS
        while self._nccl and (joined := self._greeted_by_nccl()):
            if not self._graphs or self._graphs_work(joined):
                joined.graphs, joined.deadline = self._graphs, None
                return joined
            self._graphs = False
            self._abandon_nccl()  # as some of its exchanges may be half done
        self._nccl = False
        self._abandon_nccl()
        return None

    def _greeted_by_nccl(self) -> NcclTransport | None:
        """A communicator, new if need be, that has carried a greeting to the peers; or None."""
        if not self._joined:
            if not self._passes("NCCL", load_nccl):
                return None
            self._joined = NcclTransport(self._gpu, self._transport, TRIAL_SECONDS)
            if not self._passes("NCCL", self._joined.join):
                return None
        joined, greeting = self._joined, _Greeting(self._gpu, self._transport.rank, self._peers)
        joined.deadline = TRIAL_SECONDS

        def greet() -> None:
            greeting.launch(joined)
            greeting.verify()

        return joined if self._passes("NCCL", partial(joined.connect, self._peers), greet) else None

    def _graphs_work(self, connection: GpuTransport) -> bool:
        greeting, graphs = _Greeting(self._gpu, self._transport.rank, self._peers), []

        def capture() -> None:
            graphs.append(self._gpu.captured(lambda: greeting.launch(connection)))

        def replay() -> None:
            for _ in range(2):
                graphs[0].launch()
                connection.wait()
                greeting.verify()

        return self._passes("graphs", capture, replay)

    def _passes(self, topic: str, *trials: Callable[[], Any]) -> bool:
        """Whether the `trials` in turn succeed on all shards. A shard that fails one warns."""
        failures: tuple[type[Exception], ...] = EngineError, *self._gpu.failures
        for trial in trials:
            failed = False
            try:
                trial()
            except failures as error:
                failed, self._gpu.warnings[topic] = True, _WARNINGS[topic].format(error)
            if self._transport.anyone(failed):
                return False
        return True

    def _abandon_nccl(self) -> None:
        """Close the communicator, and raise NcclStuckError if any shard's cannot be closed."""
        if joined := self._joined:
            joined.close()
            self._joined = None
            if self._transport.anyone(joined.stuck):
                raise NcclStuckError(f"NCCL was still blocked after {TRIAL_SECONDS:g} s")


def process_identity() -> tuple[int, int]:
    return _TOKEN, os.getpid()


def share_a_process(transport: Transport) -> bool:
    """Whether any two shards do.

    NCCL's guide warns of deadlocks with graphs then. Even without them, one thread can block in
    CUDA until NCCL's kernel ends, and hold the GIL that the peer's thread needs to launch its own.
    """
    identities = transport.gathered(np.array(process_identity()))
    return len(np.unique(identities, axis=0)) < transport.size


class _Greeting:
    """A number for each peer and a copy beside that exchange: all that a step needs to work."""

    def __init__(self, gpu: Gpu, rank: int, peers: Sequence[int]) -> None:
        self._gpu, self._lengths = gpu, dict.fromkeys(peers, 1)
        # Each number names its sender and its receiver, and the last one is for the copy.
        self._sent = gpu.upload(np.array([*(rank << 32 | peer for peer in peers), -1], float))
        self._expected = [*(peer << 32 | rank for peer in peers), -1]
        self._arrived, self._first = gpu.xp.zeros(len(peers) + 1), gpu.xp.zeros(1, np.uint32)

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
