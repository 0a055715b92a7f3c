"""The transport between shards in different processes: ZeroMQ connections, made on demand."""

import ctypes
import errno
import hmac
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from itertools import repeat

import numpy as np
import zmq
from numpy.typing import DTypeLike

from cluster_pdlp.exchange.links import Endpoint, LinkWatcher
from cluster_pdlp.exchange.shared_memory import accept, offering
from cluster_pdlp.exchange.transport import (
    DEADLINE_SECONDS,
    POLL_SECONDS,
    Array,
    Memories,
    Transport,
)
from cluster_pdlp.kernels.threads.mailboxes import PIECE_BYTES, Watch
from cluster_pdlp.model.errors import EngineError, InputError

Socket = zmq.Socket[bytes]

_AUTHENTICATOR = "inproc://zeromq.zap.01"  # fixed by ZeroMQ's RFC 27
_MOST_IO_THREADS = 8  # each moves about 1 GB/s, and a connection has only one
_KNOCKS_AT_ONCE = 64
_KEEPALIVE_SECONDS = 2


class SocketTransport(Transport):
    """A transport over TCP, with a ZeroMQ connection to each peer that it exchanges data with.

    It listens on `host` for the higher ranks, each at one of `ports` if those are given, and admits
    only those that present `secret`. A connection ends after `silence` seconds without an answer.
    """

    def __init__(
        self,
        rank: int,
        size: int,
        host: str,
        secret: bytes,
        deadline: float = DEADLINE_SECONDS,
        ports: range | None = None,
        silence: float = 60.0,
    ) -> None:
        super().__init__(rank, size, deadline)
        self.host = host
        self._secret, self._silence = secret, silence
        self.watch[[Watch.SEND, Watch.RECEIVE]] = _c_function("zmq_send"), _c_function("zmq_recv")
        self._context: zmq.Context[Socket] = zmq.Context(min(max(1, size - 1), _MOST_IO_THREADS))
        self._context.set(zmq.MAX_SOCKETS, 3 * size + 16)  # watching a socket takes two more
        requests = self._context.socket(zmq.REP)
        requests.bind(_AUTHENTICATOR)
        threading.Thread(target=_authenticate, args=(requests, secret), daemon=True).start()
        self._watcher = LinkWatcher(self._note_break)

        self._sockets = {peer: self._new_socket() for peer in range(rank + 1, size)}
        self._lower: dict[int, Endpoint] = {}  # where each lower rank listens for this one
        untried = iter(ports or repeat(0))
        try:
            self.endpoints = {  # where each higher rank is to connect
                peer: self._listen(socket, untried) for peer, socket in self._sockets.items()
            }
        except BaseException:
            self.close()
            raise

    def connect(self, endpoints: Mapping[int, Endpoint]) -> None:
        """Check the endpoint that each lower rank has opened for this one, to connect on demand."""
        self._lower = dict(endpoints)
        with ThreadPoolExecutor(_KNOCKS_AT_ONCE) as threads:
            for peer, fault in zip(
                endpoints, threads.map(Endpoint.knock, endpoints.values()), strict=True
            ):
                if fault:
                    threads.shutdown(cancel_futures=True)
                    raise EngineError(
                        f"shard {self.rank} on {self.host} cannot reach shard {peer} on "
                        f"{endpoints[peer]}: {fault}. Let the nodes reach each other's TCP ports, "
                        "or name a range that they can in the option ports"
                    )

    def expect(self, peers: Iterable[int]) -> None:
        for peer in peers:
            if peer not in self._sockets:
                socket = self._sockets[peer] = self._new_socket()
                socket.plain_username = b"shard"
                socket.plain_password = self._secret
                socket.ipv6 = ":" in self._lower[peer].host
                self._watcher.add(socket, peer)
                socket.connect(self._lower[peer].url)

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
    ) -> tuple[Memories, Memories]:
        self.expect([*offers, *offering_peers])
        offered, accepted = {}, {}
        with ExitStack() as tickets:
            for peer, size in offers.items():
                offered[peer], ticket = tickets.enter_context(offering(size, self.host))
                self.send(peer, np.frombuffer(ticket, np.uint8))
            for peer in offering_peers:
                accepted[peer] = accept(self.receive(peer, np.uint8).tobytes(), self.host)
            for peer, memory in accepted.items():
                self.send(peer, np.array([memory is not None]))
            for peer in offers:
                if not self.receive(peer, bool)[0]:
                    offered[peer] = None
        return offered, accepted

    def socket_address(self, peer: int) -> int:
        return self._socket(peer).underlying

    def close(self) -> None:
        for socket in self._sockets.values():
            if not socket.closed:
                socket.monitor(None, 0)  # or ZeroMQ could wait for ever to report its end
            socket.close()
        self._watcher.close()
        self._context.term()

    def _listen(self, socket: Socket, ports: Iterator[int]) -> Endpoint:
        """Bind `socket` to the next of `ports` that is free, where 0 stands for any."""
        socket.plain_server = True
        socket.zap_domain = b"cluster-pdlp"
        socket.ipv6 = ":" in self.host
        for port in ports:
            try:
                socket.bind(Endpoint(self.host, port).url)
            except zmq.ZMQError as error:
                if port and error.errno == errno.EADDRINUSE:
                    continue
                where = Endpoint(self.host, port) if port else self.host
                raise EngineError(f"shard {self.rank} cannot listen on {where}: {error}") from None
            bound = socket.getsockopt_string(zmq.LAST_ENDPOINT)
            return Endpoint(self.host, int(bound.rpartition(":")[2]))
        raise InputError(
            f"too few of the ports in the option ports are free on {self.host}: each shard there "
            f"needs up to {self.size - 1}"
        )

    def _note_break(self, peer: int) -> None:
        self._broken = (
            f"shard {self.rank} on {self.host} lost its connection to shard {peer} on "
            f"{self._lower[peer]}"
        )
        self.cancel()

    def _socket(self, peer: int) -> Socket:
        self.expect([peer])
        return self._sockets[peer]

    def _new_socket(self) -> Socket:
        socket = self._context.socket(zmq.DEALER)
        socket.linger = 0
        socket.rcvtimeo = socket.sndtimeo = int(1000 * POLL_SECONDS)
        # Never reconnect: a message may have been lost, and the rest would be misread.
        socket.reconnect_ivl = -1
        # TCP's probes, unlike ZeroMQ's heartbeats, do not queue behind a long message.
        socket.tcp_keepalive = 1
        socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = _KEEPALIVE_SECONDS
        socket.tcp_maxrt = socket.connect_timeout = int(1000 * min(self._silence, self.deadline))
        return socket


def _c_function(name: str) -> int:
    """The address of a function of the ZeroMQ library that pyzmq has loaded."""
    extension = ctypes.CDLL(sys.modules[zmq.backend.Socket.__module__].__file__)
    try:
        return ctypes.cast(getattr(extension, name), ctypes.c_void_p).value or 0
    except AttributeError:
        raise EngineError("this build of pyzmq hides its library; install pyzmq's wheel") from None


def _authenticate(requests: Socket, secret: bytes) -> None:
    """Admit each new connection only if its password is `secret`, until ZeroMQ's context ends.

    pyzmq's own authenticator writes passwords to the debug log.
    """
    with requests, suppress(zmq.ContextTerminated):
        while True:
            version, request, *_, password = requests.recv_multipart()
            status = b"200" if hmac.compare_digest(password, secret) else b"400"
            requests.send_multipart([version, request, status, b"", b"", b""])
