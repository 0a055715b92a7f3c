"""A solve with a folder, which makes it safe to run again."""

import secrets
from contextlib import suppress
from typing import TYPE_CHECKING

from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.jobs import checkpoints, delivery, identity
from cluster_pdlp.jobs.attempt import Attempt
from cluster_pdlp.jobs.checkpoints import DamagedError, StoredCheckpoints, StoredResumption
from cluster_pdlp.jobs.folder import JobFolder
from cluster_pdlp.jobs.heartbeat import attending
from cluster_pdlp.jobs.lease import BusyError, Fence, Lease
from cluster_pdlp.jobs.monitor import LOGGER, JobMonitor
from cluster_pdlp.jobs.recovery import with_recovery
from cluster_pdlp.jobs.runs import read_runs, run_file
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.events import Event
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import INFEASIBLE, Result, Status, Summary
from cluster_pdlp.model.storage_errors import StorageError
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.budget import Spent
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.stages.context import Legs
from cluster_pdlp.stages.order import FINISH_STAGES
from cluster_pdlp.stages.warm_start import WarmStart

if TYPE_CHECKING:
    from cluster_pdlp.formats.inputs import AnyInstance


def new_token() -> str:
    return secrets.token_hex(4)


class DurableSolve(Attempt):
    def __init__(
        self, instance: "AnyInstance", options: Options, monitor: JobMonitor, started: float
    ) -> None:
        super().__init__(instance, options, monitor, started)
        assert options.out
        self._folder = JobFolder(options.out)
        self._stamp = identity.stamp(instance)
        self._damaged: list[StoragePath] = []

    def run(self, fence: Fence | None = None) -> Result:
        """Take the folder, unless the caller has and gives its `fence`."""
        if result := self._finished_earlier():
            if not fence:
                self._mark_finished()
            return result
        if not checkpoints.committed(self._folder.path):
            self._warm_start()  # a mistake in it shows before a cluster is started
        if fence:
            return self._run(fence)
        lease = Lease(self._folder.path, new_token())
        with attending(lease, self._monitor, submitted=False):
            return self._run(lease.fence)

    def _mark_finished(self) -> None:
        """A run may have died after storing the result, or a later one have been refused."""
        with suppress(BusyError, StorageError):
            if any(run.state != "finished" for run in read_runs(self._folder.path)[-1:]):
                Lease(self._folder.path, new_token()).release(None)

    def _run(self, fence: Fence) -> Result:
        self._fence = fence
        return with_recovery(self._attempt, self._options, self._instance.header, self._monitor)

    def _finished_earlier(self, fingerprint: str | None = None) -> Result | None:
        """Also refuses the folder of another problem, as far as that can be told."""
        folder, header = self._folder, self._instance.header
        same = folder.holds(header, fingerprint, self._stamp)
        result = folder.final_result(self._options)
        if result and (same or folder.holds(header, identity.quick_fingerprint(self._instance))):
            LOGGER.info(f"the job in {folder.path} has finished already; this is its result")
            return result
        return None

    def _attempt(self, engine: Engine) -> Result | None:
        instance, options, shards = self._instance, self._options, engine.shards
        if options.checkpoints or not isinstance(instance, MemoryInstance):
            self._require_reach(shards)
        legs = Legs(engine, instance, options, self._monitor)
        fingerprint = identity.spelled(legs.fingerprint)
        if result := self._finished_earlier(fingerprint):
            return result
        self._fence.require_held()
        self._folder.describe(instance.header, options, fingerprint, self._stamp)
        message = f"loaded {instance.header.source} on {shards.size} × {engine.threads} threads"
        shape = {"engine": options.engine, "shards": shards.size, "threads": engine.threads}
        self._monitor.report(Event("start", message, shape))

        interval = options.checkpoint_every if options.checkpoints else None
        legs.checkpoints = saver = StoredCheckpoints(self._fence, interval)
        resumption, stored = self._newest_checkpoint(), self._stored_point()
        if resumption:
            saver.follow(resumption.folder, resumption.spent)
        if stored and not (resumption and _holds_no_more(stored, resumption.spent)):
            resumption, legs.spent = None, Spent(stored.iterations, stored.stages)
            self._monitor.report(Event("stage", "going on from the stored point"))
        if not resumption:
            self._warm_start().send(shards)
        try:
            outcome = self._solve(legs, resumption)
        except DamagedError as error:
            self._pass_over(error)
            return None
        result = delivery.stored(shards, outcome, instance, options, self._folder, self._fence)
        self._monitor.report(Event("result", result.message, result.to_dict()))
        return result

    def _newest_checkpoint(self) -> StoredResumption | None:
        for path in checkpoints.committed(self._folder.path):
            if path not in self._damaged:
                try:
                    return StoredResumption(path)
                except DamagedError as error:
                    self._pass_over(error)
        return None

    def _pass_over(self, error: DamagedError) -> None:
        self._damaged.append(error.path)
        self._monitor.report(Event("warning", f"{error}; falling back to what came before it"))

    def _stored_point(self) -> Summary | None:
        summary = self._folder.read_result()[0] if self._folder.has_result() else None
        return summary if summary and summary.status not in INFEASIBLE else None

    def _warm_start(self) -> WarmStart:
        """A point that the job has stored is better than the user's."""
        start = self._options.out if self._stored_point() else self._options.warm_start
        return WarmStart(start, self._instance)

    def _require_reach(self, shards: ShardGroup) -> None:
        """Shards that are to write must see the same folder as this process."""
        seen = shards.run(_sees, run_file(self._fence.job, self._fence.name))
        if not all(seen):
            raise InputError(
                f"shard {seen.index(False)} cannot see {self._folder.path}; "
                "put the output on object storage or on a file system that all nodes share"
            )


def _holds_no_more(stored: Summary, checkpoint: Spent) -> bool:
    """A result is ahead if later checkpoints are missing, or if a finish has improved on it."""
    finished = any(stage.name in FINISH_STAGES.values() for stage in stored.stages)
    if stored.status is Status.OPTIMAL and finished:
        return stored.iterations < checkpoint.iterations
    return stored.iterations <= checkpoint.iterations


def _sees(shard: Shard, path: StoragePath) -> bool:
    return path.exists()
