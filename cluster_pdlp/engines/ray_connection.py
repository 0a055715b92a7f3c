"""Connecting this process to a Ray cluster: the user's, or one of our own."""

import logging
import os
import secrets
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from urllib.parse import urlsplit

import psutil
import ray
from ray._private import ray_constants
from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

from cluster_pdlp.engines.ray_head import running_head
from cluster_pdlp.model.errors import EngineError, InputError
from cluster_pdlp.model.options import Options

# A process has one connection to Ray. Solves that have to make it take turns.
_CONNECTION = threading.RLock()

_OWN_CLUSTER: list[str | None] = []  # the address that we have joined, or None for an embedded one

_CONNECT_SECONDS = 10.0


@contextmanager
def connected(options: Options, cpus: int, gpus: int | None = None) -> Iterator[None]:
    """Use this process's connection to Ray, or make one for the length of the context.

    Without an address, a new connection is to a new cluster on this machine with these resources.
    """
    address, timeout = options.address, options.startup_timeout
    with _CONNECTION:
        if not ray.is_initialized():
            with ExitStack() as stack:
                stack.enter_context(_joined(address) if address else _embedded(cpus, gpus, timeout))
                _OWN_CLUSTER.append(address)
                stack.callback(_OWN_CLUSTER.clear)
                yield
            return
    if address not in _OWN_CLUSTER:
        _require_same_cluster(address)
    yield


@contextmanager
def _embedded(cpus: int, gpus: int | None, timeout: float) -> Iterator[None]:
    """Start a cluster on this machine and join it, through loopback only."""
    with ExitStack() as stack:
        # In this process Ray has read its settings already, perhaps long ago.
        for name in ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"):
            stack.callback(setattr, ray_constants, name, getattr(ray_constants, name))
            setattr(ray_constants, name, False)
        token = stack.enter_context(_token())
        address = stack.enter_context(running_head(cpus, gpus, token, timeout))
        stack.enter_context(_joined(address))
        yield


@contextmanager
def _token() -> Iterator[str]:
    """Yield this process's token for Ray, which without one has a random one for the context.

    Ray keeps a single token for a process, so another thread's `submit` needs the user's to stay.
    """
    tokens = AuthenticationTokenLoader.instance()
    tokens.reset_cache()
    with ExitStack() as stack:
        if not has_token():
            stack.callback(tokens.reset_cache)
            os.environ["RAY_AUTH_TOKEN"] = secrets.token_hex(32)
            tokens.reset_cache()
            has_token()  # Ray remembers the token from here on
            del os.environ["RAY_AUTH_TOKEN"]
        yield tokens.get_raw_token(ignore_auth_mode=True)


def has_token() -> bool:
    """Whether Ray finds a token in the environment or in a file that it can read."""
    with suppress(ray.exceptions.AuthenticationError):
        return AuthenticationTokenLoader.instance().has_token(ignore_auth_mode=True)
    return False


def is_embedded() -> bool:
    """Whether this process is in a cluster of our own making, which no node will ever join."""
    return None in _OWN_CLUSTER


@contextmanager
def _joined(address: str) -> Iterator[None]:
    if address != "auto":
        require_listener(address)
    try:
        _init(address)
    except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        ray.shutdown()
        raise EngineError(f"could not join the Ray cluster at {address}: {error}") from error
    try:
        yield
    finally:
        ray.shutdown()


def _init(address: str) -> None:
    """Call `ray.init` and restore the SIGTERM handler, which a job's last checkpoint needs."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


def require_listener(address: str) -> None:
    """Raise EngineError if nothing listens at `address`. Ray would keep trying for minutes."""
    try:
        socket.create_connection(_host_and_port(address), _CONNECT_SECONDS).close()
    except OSError as error:
        raise EngineError(f"no Ray cluster answers at {address}: {error}") from None


def _require_same_cluster(address: str | None) -> None:
    """Raise InputError if `address` is not of the cluster that this process is in."""
    if address is None or address == "auto":
        return
    current = ray.get_runtime_context().gcs_address
    if _listeners(address).isdisjoint(_listeners(current)):
        raise InputError(
            f"address is {address}, but this process is connected to the Ray cluster at "
            f"{current}; call ray.shutdown() first, or leave address out"
        )


def _listeners(address: str) -> set[tuple[str, int]]:
    """The IP addresses and the port that `address` may mean, with this machine's as one."""
    host, port = _host_and_port(address)
    hosts = {host}
    with suppress(OSError):
        hosts |= {str(found[4][0]) for found in socket.getaddrinfo(host, port)}
    own = {each.address for card in psutil.net_if_addrs().values() for each in card}
    return {("" if ip in own or ip.startswith("127.") else ip, port) for ip in hosts}


def _host_and_port(address: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.port and not parts.path:
            return parts.hostname, parts.port
    raise InputError(f"address is {address!r}; expected the Ray head's HOST:PORT, or auto")
