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

Messages = Sequence[tuple[int, Any]]  # each a peer, and a vector on the device

_BUSY_SECONDS, _NAP_SECONDS, _ABORT_SECONDS = 0.01, 0.0005, 5.0
_NOT_READY = 600  # cudaErrorNotReady


class GpuTransport(ABC):
    name: str
    capturable: bool  # whether its exchanges can be part of a CUDA graph

    @abstractmethod
    def exchange(self, outgoing: Messages, incoming: Messages) -> None: ...

    def wait(self) -> None:  # noqa: B027
        """For the exchanges in a graph that has been launched."""

    def close(self) -> None:  # noqa: B027
        """Once no graph is left."""


def connect_gpus(transport: Transport, cupy: Any, nccl: Any | None, stream: Any) -> GpuTransport:
    """All shards call this together."""
    if not transport.peers or transport.anyone(nccl is None):
        return HostStagedTransport(transport, cupy, stream)
    return NcclTransport(transport, cupy, nccl, stream)


class HostStagedTransport(GpuTransport):
    """Through pinned host memory, and the transport that CPUs use."""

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
        if length > len(self._pinned):
            memory = self._cupy.cuda.alloc_pinned_memory(8 * length)
            self._pinned = np.frombuffer(memory, np.float64, length)
        return self._pinned[:length]


class NcclTransport(GpuTransport):
    """A lost peer would block the stream for ever, and with it any copy to the host.

    So no exchange is left in flight: each is polled until it ends, with the transport's deadline.
    """

    name, capturable = "NCCL", True

    def __init__(self, transport: Transport, cupy: Any, nccl: Any, stream: Any) -> None:
        self._transport, self._nccl, self._stream = transport, nccl, stream
        self._communicator: Any = None
        self._aborts: list[Future[None]] | None = None
        self._runtime, self._device = cupy.cuda.runtime, cupy.cuda.Device()
        words = cupy.zeros(transport.size)

        def join(key: bytes) -> None:
            """NCCL blocks until all have come, and again at the first message to each peer."""
            self._communicator = nccl.NcclCommunicator(transport.size, key, transport.rank)
            if self._aborts is not None:
                return self.abort()
            greetings = [(peer, words[transport.rank :][:1]) for peer in transport.peers]
            return self._post(greetings, [(peer, words[peer:][:1]) for peer in transport.peers])

        with self._guarded():
            own = nccl.get_unique_id() if transport.rank == 0 else b""
            key = transport.all_to_all([np.frombuffer(own, np.uint8)] * transport.size)[0]
            joining = self._in_background(join, key.tobytes())
            transport.patiently("its peers", lambda: joining.result(POLL_SECONDS), TimeoutError)
        self.wait()

    def exchange(self, outgoing: Messages, incoming: Messages) -> None:
        with self._guarded():
            self._post(outgoing, incoming)
        if not self._stream.is_capturing():
            self.wait()

    def wait(self) -> None:
        with self._guarded():
            self._transport.patiently("its peers", self._poll, TimeoutError)

    def abort(self) -> None:
        """That frees the stream at once, but NCCL's call returns only when the graphs are gone."""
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
        nccl, stream, communicator = self._nccl, self._stream.ptr, self._communicator
        nccl.groupStart()
        try:
            for post, messages in [(communicator.send, outgoing), (communicator.recv, incoming)]:
                for peer, vector in messages:
                    post(vector.data.ptr, len(vector), nccl.NCCL_FLOAT64, peer, stream)
        finally:
            nccl.groupEnd()

    def _poll(self) -> None:
        started = time.monotonic()
        while status := self._runtime.streamQuery(self._stream.ptr):  # `done` hides a failure
            if status != _NOT_READY:
                raise self._runtime.CUDARuntimeError(status)
            self._communicator.check_async_error()
            if (waited := time.monotonic() - started) > POLL_SECONDS:
                raise TimeoutError
            time.sleep(_NAP_SECONDS if waited > _BUSY_SECONDS else 0)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except self._nccl.NcclError as error:
            self.abort()
            raise EngineError(f"NCCL failed on shard {self._transport.rank}: {error}") from error
        except BaseException:
            self.abort()
            raise

    def _in_background(self, function: Callable[..., None], *arguments: Any) -> Future[None]:
        """On a thread that may never end, and so must not keep the process alive."""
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
