"""The Dask engine: the driver and the shards as actors on workers that answer."""

import asyncio
import contextvars
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import cloudpickle
from distributed import Client, get_worker

from cluster_pdlp.engines.actors import DriverRole, Role, ShardRole
from cluster_pdlp.engines.calls import Call
from cluster_pdlp.engines.cluster import ClusterEngine
from cluster_pdlp.engines.dask_connection import connected
from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.engines.machine import available_cpus, usable_memory
from cluster_pdlp.engines.placement import Node, not_placed, places, shape
from cluster_pdlp.model.errors import EngineError
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options

_POLL_SECONDS = 0.1
_RELEASE_CHECK_SECONDS = 1.0
_USABLE_MEMORY = 0.75  # of a worker's limit; Dask pauses it at 80% and kills it at 95%
_FIRST = {"priority": 1_000_000, "pure": False}


class _Host:
    """A Dask actor. A worker has one thread for all its actors, so this brings two of its own."""

    def __init__(self, role: Callable[[], Role]) -> None:
        self._role = role()
        self._threads = ThreadPoolExecutor(2, "cluster-pdlp-actor")
        threading.Thread(target=self._close_when_released, args=[get_worker()], daemon=True).start()

    async def call(self, request: bytes) -> bytes:
        """Pickled here, as Dask's own encoding turns named tuples into plain ones."""

        def answer() -> bytes:
            return cloudpickle.dumps(self._role.call(*cloudpickle.loads(request)))

        context = contextvars.copy_context()  # in which other actors' handles find this worker
        return await asyncio.wrap_future(self._threads.submit(context.run, answer))

    def _close_when_released(self, worker: Any) -> None:
        """Dask forgets an actor whose client has gone, but lets its calls run on."""
        absences = 0
        while absences < 3:  # it is listed only some time after its construction
            time.sleep(_RELEASE_CHECK_SECONDS)
            absences = 0 if self in list(worker.state.actors.values()) else absences + 1
        self._role.cancel()
        self._threads.shutdown()
        self._role.close()


def _shard_role() -> Role:
    return ShardRole(get_worker().ip)


class _DaskActor:
    def __init__(self, handle: Any) -> None:
        self._handle = handle

    def call(self, method: str, *arguments: Any) -> Call:
        call: Call = Future()

        async def relay(pending: Any) -> None:
            try:
                call.set_result(cloudpickle.loads(await pending))
            except Exception as error:
                call.set_exception(error)

        try:
            pending = self._handle.call(cloudpickle.dumps((method, *arguments)))
            self._handle._io_loop.add_callback(relay, pending)
        except RuntimeError as error:  # its worker is known to be lost
            call.set_exception(error)
        return call


@contextmanager
def start_dask(options: Options, header: Header, shrink: bool) -> Iterator[Engine]:
    count = options.shards or 1
    each = options.threads or max(1, available_cpus() // count)
    with connected(options.address, count, each) as client:
        try:
            workers, size, threads = _enlist(client, options, header, shrink)
            chosen = [list(workers)[at] for at in places([*workers.values()], threads)[:size]]
            roles = [(DriverRole, chosen[0]), *((_shard_role, worker) for worker in chosen)]
            started = [
                client.submit(_Host, role, actor=True, workers=[worker], **_FIRST)
                for role, worker in roles
            ]
            driver, *shards = (_DaskActor(own.result(options.startup_timeout)) for own in started)
        except EngineError:
            raise
        except Exception as error:  # a lost worker or scheduler comes in many types
            raise EngineError(f"Dask could not start the shards: {error!r}") from error
        with client.as_current():  # which a handle binds to at its first call
            engine = ClusterEngine(driver, shards, threads, options)
        shares = (workers[worker].memory // count for worker, count in Counter(chosen).items())
        engine.memory = int(min(engine.memory, *shares))
        yield engine


def _enlist(
    client: Client, options: Options, header: Header, shrink: bool
) -> tuple[dict[str, Node], int, int]:
    """Wait for enough workers that answer. Returns them, the shards and the threads of each."""
    patience = options.failure_timeout if shrink else options.startup_timeout
    started = time.monotonic()
    probes: dict[str, Any] = {}
    while True:
        listed = client.scheduler_info(n_workers=-1)["workers"]
        for address in listed.keys() - probes.keys():
            probes[address] = client.submit(usable_memory, workers=[address], **_FIRST)
        workers = {
            address: _node(info, probes[address].result(patience))
            for address, info in sorted(listed.items())
            if probes[address].done()
        }
        size, threads = shape([*workers.values()], options, header)
        room, waited = len(places([*workers.values()], threads)), time.monotonic() - started
        # The defaults depend on all workers, so a slow one is given some time.
        settled = shrink or len(workers) == len(listed) or waited > options.failure_timeout
        if room >= size and (settled or waited > patience):
            return workers, size, threads
        if waited > patience:
            if shrink and room:
                return workers, room, threads
            raise not_placed(size, threads, patience, sum(n.cpus for n in workers.values()))
        time.sleep(_POLL_SECONDS)


def _node(info: dict[str, Any], machine_memory: int) -> Node:
    return Node(info["nthreads"], _USABLE_MEMORY * (info["memory_limit"] or 0) or machine_memory)
