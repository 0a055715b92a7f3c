"""The Dask engine: the driver and the shards as actors on workers that answer."""

import asyncio
import contextvars
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import cloudpickle
from distributed import get_worker

from cluster_pdlp.engines.actors import DriverService, Service, ShardService
from cluster_pdlp.engines.calls import Call
from cluster_pdlp.engines.cluster import ClusterEngine
from cluster_pdlp.engines.dask_connection import connected
from cluster_pdlp.engines.dask_demand import ThreadDemand, hold
from cluster_pdlp.engines.dask_workers import TOP_PRIORITY, WorkerProbe, wait_for_workers
from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.engines.machine import available_cpus
from cluster_pdlp.engines.placement import Demand, shard_nodes
from cluster_pdlp.engines.startup import Startup
from cluster_pdlp.model.errors import EngineError, Error

_RELEASE_CHECK_SECONDS = 1.0


class _ServiceHost:
    """The Dask actor that holds a `Service`.

    A worker has one thread for all its actors, so this brings two of its own.
    """

    def __init__(self, service: Callable[[], Service]) -> None:
        self._service = service()
        self._threads = ThreadPoolExecutor(2, "cluster-pdlp-actor")
        threading.Thread(target=self._close_when_released, args=[get_worker()], daemon=True).start()

    async def call(self, request: bytes) -> bytes:
        """Run a pickled call on the service, and return the pickled answer.

        Dask's own encoding would turn named tuples into plain ones.
        """

        def answer() -> bytes:
            return cloudpickle.dumps(self._service.call(*cloudpickle.loads(request)))

        context = contextvars.copy_context()  # in which other actors' handles find this worker
        return await asyncio.wrap_future(self._threads.submit(context.run, answer))

    def _close_when_released(self, worker: Any) -> None:
        """Wait until the worker drops this actor, and then cancel and close the service.

        Dask forgets an actor whose client has gone, but lets its calls run on.
        """
        absences = 0
        while absences < 3:  # it is listed only some time after its construction
            time.sleep(_RELEASE_CHECK_SECONDS)
            absences = 0 if self in list(worker.state.actors.values()) else absences + 1
        self._service.cancel()
        self._threads.shutdown()
        self._service.close()


def _shard_service(gpu: int | None) -> Service:
    return ShardService(get_worker().ip, gpu)


class _DaskActor:
    """An `Actor` handle on a service in a Dask worker."""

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
def start_dask(startup: Startup) -> Iterator[Engine]:
    """Start the driver and the shards as Dask actors, and yield their engine."""
    options = startup.options
    count = options.shards or 1
    threads_per_worker = options.threads or max(1, available_cpus() // count)
    with connected(options.address, count, threads_per_worker) as client:
        probe = WorkerProbe(client, options, options.startup_timeout)
        demand = ThreadDemand(client)
        try:
            startup.begin(embedded=client.cluster is not None)
            (workers, gpus), size, threads = wait_for_workers(probe, startup, demand.ask)
            chosen = [list(workers)[at] for at in shard_nodes([*workers.values()], threads)[:size]]
            services: list[tuple[Callable[[], Service], str]] = [(DriverService, chosen[0])]
            services += [(partial(_shard_service, gpus.get(worker)), worker) for worker in chosen]
            started = [
                client.submit(_ServiceHost, service, actor=True, workers=[worker], **TOP_PRIORITY)
                for service, worker in services
            ]
            holds = hold(client, set(chosen))
            lacking = size < (options.shards or size)
            demand.ask(lacking * Demand.of(options, startup.header).cpus_like([*workers.values()]))
            driver, *shards = _actors(started, startup)
        except Error:
            raise
        except Exception as error:  # a lost worker or scheduler comes in many types
            raise EngineError(f"Dask could not start the shards: {error!r}") from error

        def room() -> int:
            with suppress(Exception):  # as above; the shards that are running go on
                return len(shard_nodes([*probe.poll().nodes.values()], threads))
            return size

        with client.as_current():  # a handle binds to the current client at its first call
            engine = ClusterEngine(driver, shards, threads, options, room)
        shares = (workers[worker].memory // count for worker, count in Counter(chosen).items())
        engine.memory = int(min(engine.memory, *shares))
        yield engine
        del holds


def _actors(started: list[Any], startup: Startup) -> list[_DaskActor]:
    """Wait for the actors that have been submitted, of which one may have lost its worker."""
    options, asked = startup.options, startup.waited
    patience = options.failure_timeout if startup.expected else options.startup_timeout
    while not all(future.done() for future in started):
        if startup.waited - asked > patience:
            raise EngineError(f"Dask did not start the shards within {patience:g} s")
        startup.pause(0.02)
    return [_DaskActor(future.result(patience)) for future in started]
