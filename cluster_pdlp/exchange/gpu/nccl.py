"""Sending vectors from GPU to GPU with NCCL."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from cluster_pdlp.exchange.gpu.transport import GpuTransport, Messages, nothing
from cluster_pdlp.exchange.transport import POLL_SECONDS, Transport
from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.cuda.installation import load_nccl
from cluster_pdlp.model.errors import EngineError

_BUSY_SECONDS, _NAP_SECONDS, _ABORT_SECONDS = 0.01, 0.0005, 5.0
_NOT_READY = 600  # cudaErrorNotReady
_INTERFACE = "NCCL_SOCKET_IFNAME"


def choose_interface(host: str) -> None:
    """Have NCCL connect through the interface with the address `host`, unless one is configured.

    Its own choice may be one that the other nodes cannot reach.
    """
    for settings in (os.environ.get("NCCL_CONF_FILE", "~/.nccl.conf"), "/etc/nccl.conf"):
        with suppress(OSError):
            if _INTERFACE.encode() in Path(os.path.expanduser(settings)).read_bytes():
                return
    for name, addresses in psutil.net_if_addrs().items():
        if any(each.address == host for each in addresses):
            os.environ.setdefault(_INTERFACE, f"={name}")  # without the sign, it is a prefix


class NcclTransport(GpuTransport):
    """A shard's NCCL communicator, once it has `join`ed.

    A lost peer would block the stream for ever, and with it any copy to the host. So no exchange is
    left in flight: each is polled until it ends, for `deadline` seconds or else the transport's.
    """

    name = "NCCL"

    def __init__(self, gpu: Gpu, transport: Transport, deadline: float | None) -> None:
        self.deadline = deadline
        self._gpu, self._transport, self._nccl = gpu, transport, load_nccl()
        self._communicator: Any = None
        self._aborts: list[Future[None]] | None = None

    def join(self) -> None:
        """Make the communicator, and connect to every peer. All shards call this together."""
        transport, lengths = self._transport, dict.fromkeys(self._transport.peers, 1)
        outgoing, incoming = (Messages(self._gpu.xp.zeros(len(lengths)), lengths) for _ in range(2))

        def connect(key: bytes) -> None:
            """NCCL blocks here until the peers take part, so this runs in the background."""
            self._communicator = self._nccl.NcclCommunicator(transport.size, key, transport.rank)
            if self._aborts is not None:
                return self.abort()
            return self._post(outgoing, incoming)

        with self._aborting_on_error():
            joining = self._in_background(connect, self._shared_key())
            self._patiently(lambda: joining.result(POLL_SECONDS))
        self.wait()

    def exchange(
        self, outgoing: Messages, incoming: Messages, meanwhile: Callable[[], None] = nothing
    ) -> None:
        with self._aborting_on_error():
            self._post(outgoing, incoming)
            meanwhile()
        if not self._gpu.stream.is_capturing():
            self.wait()

    def wait(self) -> None:
        with self._aborting_on_error():
            self._patiently(self._poll)

    def abort(self) -> None:
        """Abort the communicator, which unblocks the stream at once.

        NCCL's call returns only when the CUDA graphs are freed, so it runs in the background.
        """
        communicator, self._communicator, self._aborts = (
            self._communicator,
            None,
            self._aborts or [],
        )
        if communicator:
            self._aborts.append(self._in_background(communicator.abort))

    def close(self) -> None:
        self.abort()
        wait(self._aborts or [], _ABORT_SECONDS)

    def _shared_key(self) -> bytes:
        """The communicator's id, from shard 0. If that cannot make one, it tells the others so."""
        transport, key = self._transport, b""
        try:
            key = self._nccl.get_unique_id() if transport.rank == 0 else b""
        finally:
            shared = transport.all_to_all([np.frombuffer(key, np.uint8)] * transport.size)[0]
        if not len(shared):
            raise EngineError("NCCL failed on shard 0")
        return shared.tobytes()

    def _post(self, outgoing: Messages, incoming: Messages) -> None:
        """Queue the sends and the receives on the stream, as one NCCL group."""
        nccl, stream, communicator = self._nccl, self._gpu.stream.ptr, self._communicator
        nccl.groupStart()
        try:
            for post, messages in [(communicator.send, outgoing), (communicator.recv, incoming)]:
                for peer, part in messages.parts():
                    kind = nccl.NCCL_FLOAT32 if part.dtype == np.float32 else nccl.NCCL_FLOAT64
                    post(part.data.ptr, len(part), kind, peer, stream)
        finally:
            nccl.groupEnd()

    def _patiently(self, attempt: Callable[[], None]) -> None:
        self._transport.patiently("its peers", attempt, TimeoutError, self.deadline)

    def _poll(self) -> None:
        """Wait for the stream to finish, or raise TimeoutError after POLL_SECONDS."""
        runtime, started = self._gpu.xp.cuda.runtime, time.monotonic()
        # CuPy's `Stream.done` would not tell a failed stream from a busy one.
        while status := runtime.streamQuery(self._gpu.stream.ptr):
            if status != _NOT_READY:
                raise runtime.CUDARuntimeError(status)
            self._communicator.check_async_error()
            if (waited := time.monotonic() - started) > POLL_SECONDS:
                raise TimeoutError
            time.sleep(_NAP_SECONDS if waited > _BUSY_SECONDS else 0)

    @contextmanager
    def _aborting_on_error(self) -> Iterator[None]:
        try:
            yield
        except self._nccl.NcclError as error:
            self.abort()
            raise EngineError(f"NCCL failed on shard {self._transport.rank}: {error}") from error
        except BaseException:
            self.abort()
            raise

    def _in_background(self, function: Callable[..., None], *arguments: Any) -> Future[None]:
        """Call `function` on a daemon thread, as it may never end and must not block the exit."""
        future: Future[None] = Future()

        def run() -> None:
            try:
                self._gpu.xp.cuda.Device(self._gpu.index).use()
                function(*arguments)
                future.set_result(None)
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=run, name="cluster-pdlp-nccl", daemon=True).start()
        return future
