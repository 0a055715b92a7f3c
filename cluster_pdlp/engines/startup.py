"""Waiting for a cluster to have the nodes that a job needs."""

import time
from collections.abc import Callable, Sequence

from cluster_pdlp.engines.placement import Demand, Node, can_hold, shard_nodes, shards_and_threads
from cluster_pdlp.kernels.cuda.installation import gpus_needed
from cluster_pdlp.model.errors import EngineError, Error, InputError
from cluster_pdlp.model.events import Event, Monitor
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options

POLL_SECONDS = 0.2
_FAR_SHORT = 8  # nodes with this many times too few CPUs may be just the head of a larger cluster


class Startup:
    """One wait for a job's shards, which `monitor` hears of and can interrupt.

    A job that starts again gives the number of shards `expected`. If they do not come within
    `failure_timeout`, fewer will do.
    """

    def __init__(
        self, options: Options, header: Header, expected: int | None, monitor: Monitor | None
    ) -> None:
        self.options = options
        self.header = header
        self.expected = expected
        self._monitor = monitor
        self._embedded = False
        self._started = time.monotonic()

    @property
    def waited(self) -> float:
        return time.monotonic() - self._started

    @property
    def expired(self) -> bool:
        """Whether it is time to give up."""
        return self.waited > self.options.startup_timeout

    def overdue(self, asked: float = 0.0) -> bool:
        """Whether it is time to do without what was asked for when `waited` was `asked`."""
        return self.expired or self.waited - asked > self.options.failure_timeout

    def begin(self, embedded: bool) -> None:
        """Start the clock, on a cluster that is `embedded` if we made it and no node will join."""
        self._embedded = embedded
        self._started = time.monotonic()

    def shape(self, nodes: Sequence[Node]) -> tuple[int, int]:
        """The number of shards to start on `nodes`, and the threads of each."""
        size, threads = shards_and_threads(nodes, self.options, self.header)
        return self.expected or size, threads

    def pause(self, seconds: float = POLL_SECONDS) -> None:
        """Sleep, and raise KeyboardInterrupt if the job has been asked to stop."""
        time.sleep(seconds)
        if self._monitor and self._monitor.interrupted():
            raise KeyboardInterrupt

    def refusal(self, nodes: Sequence[Node], size: int, threads: int, free_cpus: float) -> Error:
        """Make the error for `nodes` that have found no room for `size` shards in time."""
        seconds, per_gpu = self.options.startup_timeout, self.options.shards_per_gpu
        places = sum(node.gpus or 0 for node in nodes)
        if self.options.device == "cuda" and not self.expected and places < size:
            return InputError(
                f"{gpus_needed(size, per_gpu)}, and after {seconds:g} s the cluster has "
                f"{places // per_gpu}. Add GPUs, ask for fewer shards, or raise startup_timeout "
                "for an autoscaler"
            )
        return EngineError(
            f"the cluster did not place {size} shards of {threads} CPUs within {seconds:g} s; it "
            f"has {free_cpus:g} CPUs free. Ask for fewer shards or threads, or raise "
            "startup_timeout"
        )

    def await_nodes(
        self, poll: Callable[[], Sequence[Node]], ask: Callable[[Demand], None]
    ) -> None:
        """If the nodes that `poll` finds are too few for the job, `ask` for more and wait for them.

        The wait ends when all have come, or when enough have and no other has for a while.
        """
        options, header, nodes = self.options, self.header, poll()
        demand = Demand.of(options, header)

        def has_places() -> bool:
            size, threads = self.shape(nodes)
            return len(shard_nodes(nodes, threads)) >= size

        def suffice() -> bool:
            return has_places() and can_hold(nodes, options, header)

        far_short = _FAR_SHORT * len(shard_nodes(nodes, demand.unit.cpus)) < demand.units
        if self.expected or self._embedded or (suffice() and not far_short):
            return
        count, last_arrival, announced = len(nodes), self.waited, False
        while not (self.expired or (has_places() and demand.is_met(nodes))):
            quiet = self.waited - last_arrival > options.failure_timeout
            if quiet and suffice():
                return
            if self._monitor and not announced:
                message = f"waiting up to {options.startup_timeout:g} s for a cluster of {demand}"
                self._monitor.report(Event("waiting", message))
            ask(demand)
            self.pause()
            nodes, announced = poll(), True
            if len(nodes) > count:
                count, last_arrival = len(nodes), self.waited
