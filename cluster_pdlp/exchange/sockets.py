"""The transport between shards in different processes: one ZeroMQ connection for each pair."""

import hmac
import threading
from collections.abc import Mapping

import numpy as np
import zmq
from numpy.typing import DTypeLike

from cluster_pdlp.exchange.transport import DEADLINE_SECONDS, POLL_SECONDS, Array, Transport
from cluster_pdlp.model.errors import EngineError

Socket = zmq.Socket[bytes]

_AUTHENTICATOR = "inproc://zeromq.zap.01"  # fixed by ZeroMQ's RFC 27


class SocketTransport(Transport):
    """A transport over TCP, with one ZeroMQ connection to each peer.

    It listens on `host` for the higher ranks, and admits only those that present `secret`.
    """

    def __init__(
        self, rank: int, size: int, host: str, secret: bytes, deadline: float = DEADLINE_SECONDS
    ) -> None:
        super().__init__(rank, size, deadline)
        self._secret = secret
        self._context: zmq.Context[Socket] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, size + 16)
        requests = self._context.socket(zmq.REP)
        requests.bind(_AUTHENTICATOR)
        threading.Thread(target=_authenticate, args=(requests, secret), daemon=True).start()

        self._sockets = {peer: self._new_socket() for peer in self.peers}
        self.endpoints: dict[int, str] = {}  # where each higher rank is to connect
        for peer in range(rank + 1, size):
            socket = self._sockets[peer]
            socket.plain_server = True
            socket.zap_domain = b"cluster-pdlp"
            socket.ipv6 = ":" in host
            socket.bind(f"tcp://[{host}]:*" if ":" in host else f"tcp://{host}:*")
            self.endpoints[peer] = socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def connect(self, endpoints: Mapping[int, str]) -> None:
        """Connect to each lower rank, at the endpoint that it opened for this one."""
        for peer, endpoint in endpoints.items():
            socket = self._sockets[peer]
            socket.plain_username = b"shard"
            socket.plain_password = self._secret
            socket.ipv6 = "[" in endpoint
            socket.connect(endpoint)

    def send(self, peer: int, array: Array) -> None:
        self._with_peer(peer, lambda: self._sockets[peer].send(array.ravel().data), zmq.Again)

    def receive(self, peer: int, dtype: DTypeLike) -> Array:
        frame = self._with_peer(peer, lambda: self._sockets[peer].recv(copy=False), zmq.Again)
        array = np.frombuffer(frame.buffer, dtype)
        return array if array.flags.aligned else array.copy()

    def receive_into(self, peer: int, out: Array) -> None:
        size = self._with_peer(peer, lambda: self._sockets[peer].recv_into(out.data), zmq.Again)
        if size != out.nbytes:
            raise EngineError(f"shard {peer} sent {size} bytes where {out.nbytes} were due")

    def close(self) -> None:
        for socket in self._sockets.values():
            socket.close()
        self._context.term()

    def _new_socket(self) -> Socket:
        socket = self._context.socket(zmq.DEALER)
        socket.linger = 0
        socket.rcvtimeo = socket.sndtimeo = int(1000 * POLL_SECONDS)
        # Never reconnect: a message may have been lost, and the rest would be misread.
        socket.reconnect_ivl = -1
        return socket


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
