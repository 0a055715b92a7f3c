"""Reaching a Dask cluster, or starting one that talks to nothing but loopback."""

import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import ModuleType
from typing import Any

import dask
import distributed.core
from distributed import Client, LocalCluster, Nanny, default_client, get_worker

from cluster_pdlp.model.errors import EngineError, InputError

CONNECT_SECONDS = 20.0  # the longest wait for the scheduler to answer
_STARTING = threading.Lock()  # starting a cluster changes this process's state for a moment

_CLIENT_SETTINGS: dict[str, Any] = {"direct_to_workers": True, "set_as_default": False}


@contextmanager
def connected(address: str | None, workers: int, threads: int) -> Iterator[Client]:
    """Yield a new Dask client, so that closing it releases every actor of this job.

    Without an `address` it joins the cluster of the user's client, or else starts one on this
    machine, with `workers` workers of `threads` threads. Within a Dask task, auto is its cluster.
    """
    with ExitStack() as stack:
        security = None
        if address == "auto":
            address, security = _scheduler_of_this_worker()
        with suppress(ValueError):  # there is no such client
            users_client = default_client()
            if address in (None, users_client.scheduler.address):
                address, security = users_client.scheduler.address, users_client.security
        if address is None:
            stack.callback(_forget_handlers)
            cluster = stack.enter_context(_embedded(workers, threads))
            client = stack.enter_context(Client(cluster, **_CLIENT_SETTINGS))
            client.run(os.setsid)  # a terminal's Ctrl-C is for this process alone
        else:
            client = stack.enter_context(joined(address, security))
        yield client


def _scheduler_of_this_worker() -> tuple[str, Any]:
    try:
        worker = get_worker()
    except ValueError:
        raise InputError(
            "address is 'auto', which with Dask works only within a task; give the scheduler's "
            "tcp://HOST:PORT"
        ) from None
    return worker.scheduler.address, worker.security


def joined(address: str, security: Any = None) -> Client:
    """Connect a new client to the Dask scheduler at `address`."""
    try:
        return Client(address, timeout=CONNECT_SECONDS, security=security, **_CLIENT_SETTINGS)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"address is {address!r}; expected a Dask scheduler's tcp://HOST:PORT ({error})"
        ) from None
    except OSError as error:
        raise EngineError(f"no Dask scheduler answers at {address}: {error}") from None


def _forget_handlers() -> None:
    """Empty Dask's caches of its handlers' signatures, which keep each closed scheduler alive."""
    for name in ("_expects_comm", "has_keyword"):
        with suppress(AttributeError):
            getattr(distributed.core, name).cache_clear()


class _Nanny(Nanny):  # type: ignore[misc]
    """A Dask nanny that never restarts its worker, as our recovery replaces the whole cluster."""

    async def instantiate(self) -> Any:
        return self.status if self.process else await super().instantiate()


def _embedded(workers: int, threads: int) -> LocalCluster:
    # A nanny would set its `pre-spawn-environ` variables in this process, and never unset them.
    with _STARTING, dask.config.set({"distributed.nanny.pre-spawn-environ": {}}):
        # A spawned process imports the main module, which would run a plain script again.
        main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            return LocalCluster(
                n_workers=workers,
                threads_per_worker=threads,
                processes=True,
                worker_class=_Nanny,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                security=True,  # or anyone on this machine could run code as this user
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
        except (OSError, RuntimeError) as error:
            raise EngineError(f"could not start Dask on this machine: {error}") from error
        finally:
            sys.modules["__main__"] = main
