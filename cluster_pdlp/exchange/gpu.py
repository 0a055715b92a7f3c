"""How arrays on a GPU reach other shards' GPUs."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any

import numpy as np

from cluster_pdlp.exchange.transport import POLL_SECONDS, Transport
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.errors import EngineError

Messages = Sequence[tuple[int, Any]]  # pairs of a peer's rank and a vector on the device

_BUSY_SECONDS, _NAP_SECONDS, _ABORT_SECONDS = 0.01, 0.0005, 5.0
_NOT_READY = 600  # cudaErrorNotReady


class GpuTransport(ABC):
    """One shard's connections for vectors that are on its GPU."""

    name: str
    capturable: bool  # whether its exchanges can be part of a CUDA graph

    @abstractmethod
    def exchange(self, outgoing: Messages, incoming: Messages) -> None:
        """Send each `outgoing` vector to its peer, and fill each `incoming` one from its peer."""

    def wait(self) -> None:  # noqa: B027
        """Wait until the exchanges in a launched CUDA graph have ended."""

    def close(self) -> None:  # noqa: B027
        """Release the connections. Call this only once every CUDA graph that uses them is freed."""


def connect_gpus(transport: Transport, cupy: Any, nccl: Any | None, stream: Any) -> GpuTransport:
    """Connect the shards' GPUs: by NCCL if there are several and all have it, or else by the host.

    All shards must call this together.
    """
    if not transport.peers or transport.anyone(nccl is None):
        return HostStagedTransport(transport, cupy, stream)
    return NcclTransport(transport, cupy, nccl, stream)


class HostStagedTransport(GpuTransport):
    """Sends GPU vectors through pinned host memory, over the transport that CPU shards use."""

    name, capturable = "host memory", False

    def __init__(self, transport: Transport, cupy: Any, stream: Any) -> None:
        self._transport, self._cupy, self._stream = transport, cupy, stream
        self._pinned = np.empty(0)

    def exchange(self, outgoing: Messages, incoming: Messages) -> None:
        for peer, vector in outgoing:
            self._transport.send(peer, vector.get(out=self._staging(len(vector))))
        for peer, vector in incoming:
            self._transport.receive_into(peer, staged := self._staging(len(vector)))
            vector.set(staged)
            self._stream.synchronize()  # a copy from pinned memory returns before it is done

    def _staging(self, length: int) -> Vector:
        """Return `length` entries of the pinned buffer, which grows as needed."""
        if length > len(self._pinned):
            memory = self._cupy.cuda.alloc_pinned_memory(8 * length)
            self._pinned = np.frombuffer(memory, np.float64, length)
        return self._pinned[:length]


class NcclTransport(GpuTransport):
    """Sends vectors from GPU to GPU with NCCL.

    A lost peer would block the stream for ever, and with it any copy to the host. So no exchange is
    left in flight: each is polled until it ends, with the transport's deadline.
    """

    name, capturable = "NCCL", True

    def __init__(self, transport: Transport, cupy: Any, nccl: Any, stream: Any) -> None:
        self._transport, self._nccl, self._stream = transport, nccl, stream
        self._communicator: Any = None
        self._aborts: list[Future[None]] | None = None
        self._runtime, self._device = cupy.cuda.runtime, cupy.cuda.Device()
        words = cupy.zeros(transport.size)

        def join(key: bytes) -> None:
            """Create the communicator, and exchange a first message with each peer.

            NCCL blocks in both until the peers take part, so this runs in the background.
            """
            self._communicator = nccl.NcclCommunicator(transport.size, key, transport.rank)
            if self._aborts is not None:
                return self.abort()
            greetings = [(peer, words[transport.rank :][:1]) for peer in transport.peers]
            return self._post(greetings, [(peer, words[peer:][:1]) for peer in transport.peers])

        with self._aborting_on_error():
            unique_id = nccl.get_unique_id() if transport.rank == 0 else b""
            key = transport.all_to_all([np.frombuffer(unique_id, np.uint8)] * transport.size)[0]
            joining = self._in_background(join, key.tobytes())
            transport.patiently("its peers", lambda: joining.result(POLL_SECONDS), TimeoutError)
        self.wait()

    def exchange(self, outgoing: Messages, incoming: Messages) -> None:
        with self._aborting_on_error():
            self._post(outgoing, incoming)
        if not self._stream.is_capturing():
            self.wait()

    def wait(self) -> None:
        with self._aborting_on_error():
            self._transport.patiently("its peers", self._poll, TimeoutError)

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

    def _post(self, outgoing: Messages, incoming: Messages) -> None:
        """Queue the sends and the receives on the stream, as one NCCL group."""
        nccl, stream, communicator = self._nccl, self._stream.ptr, self._communicator
        nccl.groupStart()
        try:
            for post, messages in [(communicator.send, outgoing), (communicator.recv, incoming)]:
                for peer, vector in messages:
                    post(vector.data.ptr, len(vector), nccl.NCCL_FLOAT64, peer, stream)
        finally:
            nccl.groupEnd()

    def _poll(self) -> None:
        """Wait for the stream to finish, or raise TimeoutError after POLL_SECONDS."""
        started = time.monotonic()
        # CuPy's `Stream.done` would not tell a failed stream from a busy one.
        while status := self._runtime.streamQuery(self._stream.ptr):
            if status != _NOT_READY:
                raise self._runtime.CUDARuntimeError(status)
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
                self._device.use()
                function(*arguments)
                future.set_result(None)
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=run, name="cluster-pdlp-nccl", daemon=True).start()
        return future
