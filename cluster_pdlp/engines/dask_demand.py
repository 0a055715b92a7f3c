"""Showing a Dask scheduler what a job needs and uses, as it sees nothing of calls to actors."""

import math
import time
from collections.abc import Iterable
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Client, get_worker, secede
from distributed.worker import thread_state

from cluster_pdlp.engines.dask_workers import TOP_PRIORITY

_MOST_TASKS = 20_000
_POLL_SECONDS = 0.5


class ThreadDemand:
    """Tasks that no worker can run, from which an adaptive cluster infers how far to grow."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._tasks: list[Any] = []

    def ask(self, threads: int) -> None:
        """Have the cluster grow to this many threads in all, or with 0 ask for nothing."""
        # The scheduler adds threads until they would do all tasks within its target duration.
        target, each = (
            parse_timedelta(dask.config.get(f"distributed.{setting}"))
            for setting in ("adaptive.target-duration", "scheduler.unknown-task-duration")
        )
        # The scheduler rounds up, and counts the job's other tasks too. So these are the fewest.
        count = min(1 + math.floor((threads - 1) * target / each), _MOST_TASKS) if threads else 0
        if not self._client.scheduler_info()["workers"]:
            count = min(count, 1)  # it would take a thread for a worker, having seen none
        # A scheduler with a `no-workers-timeout` fails them in time.
        self._tasks = [task for task in self._tasks[:count] if task.status == "pending"]
        if missing := count - len(self._tasks):
            unmet = {"resources": {"cluster-pdlp-demand": 1}, "pure": False}
            self._tasks += self._client.map(_placeholder, range(missing), **unmet)


def hold(client: Client, workers: Iterable[str]) -> list[Any]:
    """Keep the scheduler from idling out or retiring `workers`, while the returned tasks live."""
    return [client.submit(_hold, workers=[worker], **TOP_PRIORITY) for worker in workers]


def _placeholder(number: int) -> None:
    """Stand for work that is waiting for a worker."""


def _hold() -> None:
    """Run, on none of the worker's threads, until the scheduler cancels this task."""
    worker = get_worker()
    task = worker.state.tasks[thread_state.key]
    secede()
    while task.state != "cancelled" and not worker.status.name.startswith("clos"):
        time.sleep(_POLL_SECONDS)
