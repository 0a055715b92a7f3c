"""The transport between shards in different processes: ZeroMQ connections, made on demand."""

import ctypes
import hmac
import sys
import threading
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial

import numpy as np
import zmq
from numpy.typing import DTypeLike

from cluster_pdlp.exchange.shared_memory import accept, offering
from cluster_pdlp.exchange.transport import DEADLINE_SECONDS, POLL_SECONDS, Array, Transport
from cluster_pdlp.kernels.mailboxes import PIECE_BYTES, Watch
from cluster_pdlp.model.errors import EngineError

Socket = zmq.Socket[bytes]

_AUTHENTICATOR = "inproc://zeromq.zap.01"  # fixed by ZeroMQ's RFC 27


class SocketTransport(Transport):
    """A transport over TCP, with a ZeroMQ connection to each peer that it exchanges data with.

    It listens on `host` for the higher ranks, and admits only those that present `secret`.
    """

    def __init__(
        self, rank: int, size: int, host: str, secret: bytes, deadline: float = DEADLINE_SECONDS
    ) -> None:
        super().__init__(rank, size, deadline)
        self._host, self._secret = host, secret
        self.watch[[Watch.SEND, Watch.RECEIVE]] = _c_function("zmq_send"), _c_function("zmq_recv")
        self._context: zmq.Context[Socket] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, size + 16)
        requests = self._context.socket(zmq.REP)
        requests.bind(_AUTHENTICATOR)
        threading.Thread(target=_authenticate, args=(requests, secret), daemon=True).start()

        self._sockets = {peer: self._new_socket() for peer in range(rank + 1, size)}
        self._unconnected: dict[int, str] = {}
        self.endpoints: dict[int, str] = {}  # where each higher rank is to connect
        for peer, socket in self._sockets.items():
            socket.plain_server = True
            socket.zap_domain = b"cluster-pdlp"
            socket.ipv6 = ":" in host
            socket.bind(f"tcp://[{host}]:*" if ":" in host else f"tcp://{host}:*")
            self.endpoints[peer] = socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def connect(self, endpoints: Mapping[int, str]) -> None:
        """Note the endpoint that each lower rank has opened for this one, to connect on demand."""
        self._unconnected = dict(endpoints)

    def expect(self, peers: Iterable[int]) -> None:
        for peer in peers:
            if endpoint := self._unconnected.pop(peer, None):
                socket = self._sockets[peer] = self._new_socket()
                socket.plain_username = b"shard"
                socket.plain_password = self._secret
                socket.ipv6 = "[" in endpoint
                socket.connect(endpoint)

    def send(self, peer: int, array: Array) -> None:
        content, socket = array.ravel().view(np.uint8), self._socket(peer)
        self.watch[Watch.BYTES_SENT] += len(content)
        for first in range(0, len(content) + 1, PIECE_BYTES):  # a short piece ends a message
            piece = content[first : first + PIECE_BYTES].data
            self._with_peer(peer, partial(socket.send, piece), zmq.Again)

    def receive(self, peer: int, dtype: DTypeLike) -> Array:
        pieces: list[Array] = []
        while not pieces or len(pieces[-1]) == PIECE_BYTES:
            frame = self._with_peer(peer, lambda: self._socket(peer).recv(copy=False), zmq.Again)
            pieces.append(np.frombuffer(frame.buffer, np.uint8))
        array = (np.concatenate(pieces) if len(pieces) > 1 else pieces[0]).view(dtype)
        return array if array.flags.aligned else array.copy()

    def share_memory(
        self, offers: Mapping[int, int], offering_peers: Sequence[int]
    ) -> tuple[dict[int, Array], dict[int, Array]]:
        self.expect([*offers, *offering_peers])
        offered, accepted = {}, {}
        with ExitStack() as tickets:
            for peer, size in offers.items():
                offered[peer], ticket = tickets.enter_context(offering(size, self._host))
                self.send(peer, np.frombuffer(ticket, np.uint8))
            for peer in offering_peers:
                accepted[peer] = accept(self.receive(peer, np.uint8).tobytes(), self._host)
            for peer, memory in accepted.items():
                self.send(peer, np.array([memory is not None]))
            offered = {peer: offered[peer] for peer in offers if self.receive(peer, bool)[0]}
        return _without_none(offered), _without_none(accepted)

    def socket_address(self, peer: int) -> int:
        return self._socket(peer).underlying

    def close(self) -> None:
        for socket in self._sockets.values():
            socket.close()
        self._context.term()

    def _socket(self, peer: int) -> Socket:
        self.expect([peer])
        return self._sockets[peer]

    def _new_socket(self) -> Socket:
        socket = self._context.socket(zmq.DEALER)
        socket.linger = 0
        socket.rcvtimeo = socket.sndtimeo = int(1000 * POLL_SECONDS)
        # Never reconnect: a message may have been lost, and the rest would be misread.
        socket.reconnect_ivl = -1
        return socket


def _c_function(name: str) -> int:
    """The address of a function of the ZeroMQ library that pyzmq has loaded."""
    extension = ctypes.CDLL(sys.modules[zmq.backend.Socket.__module__].__file__)
    try:
        return ctypes.cast(getattr(extension, name), ctypes.c_void_p).value or 0
    except AttributeError:
        raise EngineError("this build of pyzmq hides its library; install pyzmq's wheel") from None


def _without_none(memories: Mapping[int, Array | None]) -> dict[int, Array]:
    return {peer: memory for peer, memory in memories.items() if memory is not None}


def _authenticate(requests: Socket, secret: bytes) -> None:
    """Admit each new connection only if its password is `secret`, until ZeroMQ's context ends.

    pyzmq's own authenticator writes passwords to the debug log.
    """
    with requests:
        try:
            while True:
                version, request, *_, password = requests.recv_multipart()
                status = b"200" if hmac.compare_digest(password, secret) else b"400"
                requests.send_multipart([version, request, status, b"", b"", b""])
        except zmq.ContextTerminated:
            pass
