"""What a solve has spent, and what it has to tell the user, over all its stages and runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from cluster_pdlp.model.events import Event, Monitor
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.budget import Budget, Spent, StageName
from cluster_pdlp.solver.checkpoints import Checkpoints
from cluster_pdlp.solver.group import ShardGroup


class StageMonitor(Monitor, Protocol):
    """A `Monitor` that is told when there is a point to keep, so that a stop need not abort."""

    abort_on_stop: bool


class Ledger:
    """Counts one solve's time and iterations against the limits of its `options`."""

    def __init__(self, shards: ShardGroup, options: Options, monitor: StageMonitor) -> None:
        self.options, self.monitor = options, monitor
        self.spent = Spent()
        self.checkpoints = Checkpoints()
        self.notes: list[str] = []  # for the result's message alone
        self.warnings: list[str] = []
        self._shards = shards
        self._topics: set[str] = set()  # of the shards' warnings that have been passed on

    @contextmanager
    def timed(self, stage: StageName) -> Iterator[Budget]:
        """Count the time within the context towards a stage that runs in this process."""
        compile_seconds = self._shards.compile_seconds
        budget = Budget(self.options, self.monitor.interrupted, self.spent, compile_seconds)
        budget.enter(stage)
        try:
            yield budget
        finally:
            self.spent = budget.spent()

    def out_of_time(self) -> bool:
        """Whether the time limit has passed or the user has interrupted."""
        return Budget(self.options, self.monitor.interrupted, self.spent).out_of_time()

    def log(self, message: str) -> None:
        """Add a `stage` event to the job's log."""
        self.monitor.report(Event("stage", message))

    def warn(self, sentence: str) -> None:
        """Say that something did not go as asked, now and in the result's message."""
        self.warnings.append(sentence)
        self.monitor.report(Event("warning", sentence))

    def pass_on_warnings(self) -> None:
        """Warn once of each thing that any shard has had to do without."""
        for noted in self._shards.call(Shard.warnings):
            for topic in sorted(noted.keys() - self._topics):
                self._topics.add(topic)
                self.warn(noted[topic])
