"""Reaching a Ray cluster, or starting one that talks to nothing but loopback."""

import logging
import os
import secrets
import signal
import site
import socket
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import psutil
import ray
from ray._private import ray_constants
from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

from cluster_pdlp.model.errors import EngineError, Error, InputError

# A process has one connection to Ray. Solves that have to make it take turns.
_CONNECTION = threading.RLock()

_OWN_CLUSTER: list[str | None] = []  # the address that we have joined, or None for an embedded one

_CONNECT_SECONDS = 10.0
_USER_HOME = "CLUSTER_PDLP_USER_HOME"


@contextmanager
def connected(address: str | None, cpus: int, gpus: int | None = None) -> Iterator[None]:
    """Use this process's connection to Ray, or make one for the length of the context.

    Without an `address`, a new connection is to a new cluster on this machine with these resources.
    """
    with _CONNECTION:
        if not ray.is_initialized():
            with _joined(address) if address else embedded(cpus, gpus), ExitStack() as stack:
                _OWN_CLUSTER.append(address)
                stack.callback(_OWN_CLUSTER.clear)
                yield
            return
    if address not in _OWN_CLUSTER:
        _require_same_cluster(address)
    yield


@contextmanager
def embedded(cpus: int, gpus: int | None = None) -> Iterator[None]:
    """Run a Ray cluster on this machine, on loopback only. Without `gpus`, Ray counts those."""
    with ExitStack() as stack:
        # A head asks cloud metadata addresses where it runs, unless its home holds this file.
        home = stack.enter_context(tempfile.TemporaryDirectory(prefix="cluster-pdlp-"))
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        environment = {
            "HOME": home,
            "PYTHONUSERBASE": site.getuserbase(),  # otherwise found through HOME
            # Numba chooses its cache on import, before an actor has restored the user's home.
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache"),
            _USER_HOME: str(Path.home()),
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # keeps Ray on loopback, on Linux too
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "off",
            "RAY_worker_niceness": "0",  # at Ray's 15, any other busy process starves the shards
            # With no dashboard or autoscaler to read them, these only take time from the shards.
            "RAY_event_stats": "0",
            "RAY_task_events_report_interval_ms": "0",
            "RAY_raylet_report_resources_period_milliseconds": "1000",
        }
        # In this process Ray has read its settings already, perhaps long ago.
        for name in ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"):
            stack.callback(setattr, ray_constants, name, getattr(ray_constants, name))
            setattr(ray_constants, name, False)
        tokens = AuthenticationTokenLoader.instance()
        tokens.reset_cache()
        stack.callback(tokens.reset_cache)
        stack.callback(ray.shutdown, wait_for_processes=True)
        with _environment(environment):
            _init("local", num_cpus=cpus, num_gpus=gpus, include_dashboard=False)
        yield


def restore_home() -> None:
    """In a worker of an embedded cluster, bring back the user's home, for its cloud credentials.

    A runtime environment could do this, but would forgo the workers that Ray has started ahead.
    """
    if home := os.environ.get(_USER_HOME):
        os.environ["HOME"] = home


def is_embedded() -> bool:
    """Whether this process is in a cluster of our own making, which no node will ever join."""
    return None in _OWN_CLUSTER


@contextmanager
def _joined(address: str) -> Iterator[None]:
    if address != "auto":
        _require_listener(address)
    try:
        _init(address)
    except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        ray.shutdown()
        raise EngineError(f"could not join the Ray cluster at {address}: {error}") from error
    try:
        yield
    finally:
        ray.shutdown()


@contextmanager
def jobs_api(address: str) -> Iterator[Any]:
    """Yield a client of Ray's Jobs API. `address` is a dashboard's URL, HOST:PORT or auto."""
    from ray.job_submission import JobSubmissionClient

    if address != "auto" and not address.startswith(("http://", "https://")):
        _require_listener(address)
    try:
        # Ray prefers this variable, and then RAY_ADDRESS, to the address that it is given.
        with _environment({"RAY_API_SERVER_ADDRESS": address}):
            client = JobSubmissionClient(address)
        yield client
    except Error:
        raise
    except ray.exceptions.AuthenticationError:
        raise EngineError(
            f"the Ray cluster at {address} refused the token; put the cluster's token in "
            "RAY_AUTH_TOKEN, or in the file that RAY_AUTH_TOKEN_PATH names"
        ) from None
    except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        raise EngineError(f"could not submit to Ray at {address}: {error}") from error


def _init(address: str, **settings: Any) -> None:
    """Call `ray.init` and restore the SIGTERM handler, which a job's last checkpoint needs."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False, **settings)
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


def _require_listener(address: str) -> None:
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
    try:
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.port and not parts.path:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise InputError(f"address is {address!r}; expected the Ray head's HOST:PORT, or auto")


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables for the length of the context."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
