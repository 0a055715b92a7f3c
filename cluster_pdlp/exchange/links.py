"""Finding out soon, and saying exactly, that one shard's host cannot reach another's."""

import socket
import threading
from collections.abc import Callable
from typing import NamedTuple

import zmq

KNOCK_SECONDS = 5.0  # the longest wait for a peer's port; TCP resends a lost packet twice in it
_POLL_SECONDS = 0.5
# A peer that has died breaks its links too, and the cluster can better say what became of it.
_SECONDS_TO_REPORT = 2.0


class Endpoint(NamedTuple):
    """Where a shard listens for one of its peers."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.host}, port {self.port}"

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"tcp://{host}:{self.port}"

    def knock(self) -> str | None:
        """Connect, wait for ZeroMQ's greeting and hang up. Returns what went wrong, if anything."""
        try:
            with socket.create_connection(self, KNOCK_SECONDS) as connection:
                greeted = connection.recv(1) == b"\xff"  # ZeroMQ's RFC 23
        except TimeoutError:
            return f"no answer within {KNOCK_SECONDS:g} s"
        except OSError as error:
            return error.strerror or str(error)
        return None if greeted else "something else answers there"


class LinkWatcher:
    """Calls `on_break`, on a thread of its own, with the first peer whose connection ends."""

    def __init__(self, on_break: Callable[[int], None]) -> None:
        self._on_break = on_break
        self._peers: dict[zmq.Socket[bytes], int] = {}  # by the monitor of each one's socket
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def add(self, connecting: zmq.Socket[bytes], peer: int) -> None:
        """Watch a socket that is about to connect to `peer`."""
        events = zmq.EVENT_CLOSED | zmq.EVENT_DISCONNECTED
        self._peers[connecting.get_monitor_socket(events)] = peer

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        for monitor in self._peers:
            monitor.close(linger=0)

    def _watch(self) -> None:
        poller, broken = zmq.Poller(), None
        while broken is None and not self._closing.is_set():
            for monitor in self._peers.copy():  # as another thread may `add` one
                poller.register(monitor, zmq.POLLIN)
            broken = next((self._peers[monitor] for monitor, _ in poller.poll(0)), None)
            self._closing.wait(_POLL_SECONDS)
        if broken is not None and not self._closing.wait(_SECONDS_TO_REPORT):
            self._on_break(broken)
