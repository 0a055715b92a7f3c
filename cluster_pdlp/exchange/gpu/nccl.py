"""Sending vectors from GPU to GPU with NCCL."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any

import numpy as np

from cluster_pdlp.exchange.gpu.transport import GpuTransport, Messages, nothing
from cluster_pdlp.exchange.transport import POLL_SECONDS, T, Transport
from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.cuda.installation import load_nccl
from cluster_pdlp.model.errors import EngineError

_BUSY_SECONDS, _NAP_SECONDS, ABORT_SECONDS = 0.01, 0.0005, 5.0
_NOT_READY = 600  # cudaErrorNotReady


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
        self._joining: Future[Any] | None = None  # its result is the communicator
        self._blocking_call: Future[Any] | None = None  # the latest, which may still be running
        self._aborting: Future[None] | None = None

    @property
    def stuck(self) -> bool:
        """Whether joining or connecting still blocks, or a kernel still holds the stream."""
        return (
            bool(self._blocking_call and not self._blocking_call.done())
            or not self._gpu.stream.done
        )

    def join(self) -> None:
        """Make the communicator. All shards call this together."""
        size, rank = self._transport.size, self._transport.rank
        with self._aborting_on_error():
            key = self._shared_key()
            self._joining = self._in_background(self._nccl.NcclCommunicator, size, key, rank)
            self._communicator = self._result_of(self._joining)

    def connect(self, peers: Sequence[int]) -> None:
        """Connect to `peers`, which call this too. NCCL does so at a first message, and blocks."""
        lengths = dict.fromkeys(peers, 1)
        outgoing, incoming = (Messages(self._gpu.xp.zeros(len(peers)), lengths) for _ in range(2))
        with self._aborting_on_error():
            self._result_of(self._in_background(self._post, outgoing, incoming))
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
        """Abort the communicator, which unblocks the stream, once no thread is inside NCCL.

        NCCL allows an earlier abort only of a non-blocking communicator, which CuPy cannot make.
        The abort returns only when the CUDA graphs are freed, so it runs in the background.
        """
        joining, call, self._communicator = self._joining, self._blocking_call, None
        if joining and call and not self._aborting:

            def abort_after_the_call() -> None:
                wait([call])
                joining.result().abort()

            self._aborting = self._in_background(abort_after_the_call)

    def close(self) -> None:
        """Release the connections. Call this only once every CUDA graph that uses them is freed."""
        self.abort()
        if self._aborting:
            wait([self._aborting], ABORT_SECONDS)

    def _result_of(self, blocking_call: Future[T]) -> T:
        """Wait, until the deadline, for a call that blocks until the peers take part."""
        self._blocking_call = blocking_call
        return self._patiently(lambda: blocking_call.result(POLL_SECONDS))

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

    def _patiently(self, attempt: Callable[[], T]) -> T:
        return self._transport.patiently("its peers", attempt, TimeoutError, self.deadline)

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

    def _in_background(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        """Call `function` on a daemon thread, as it may never end and must not block the exit."""
        future: Future[T] = Future()

        def run() -> None:
            try:
                self._gpu.xp.cuda.Device(self._gpu.index).use()
                future.set_result(function(*arguments))
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=run, name="cluster-pdlp-nccl", daemon=True).start()
        return future
