"""A solve with a folder, which makes it safe to run again."""

import secrets
from typing import TYPE_CHECKING

from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.formats.storage import Place
from cluster_pdlp.jobs import checkpoints, delivery, identity
from cluster_pdlp.jobs.attempt import Attempt, load
from cluster_pdlp.jobs.checkpoints import DamagedError, Manifest, StoredCheckpoints
from cluster_pdlp.jobs.folder import JobFolder
from cluster_pdlp.jobs.heartbeat import attending
from cluster_pdlp.jobs.lease import Fence, Lease
from cluster_pdlp.jobs.recovery import with_recovery
from cluster_pdlp.jobs.runs import run_file
from cluster_pdlp.jobs.warm_start import WarmStart
from cluster_pdlp.jobs.watch import LOGGER, Watch
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.events import Event
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import INFEASIBLE, Result
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.group import ShardGroup

if TYPE_CHECKING:
    from cluster_pdlp.jobs.inputs import AnyInstance


def new_token() -> str:
    return secrets.token_hex(4)


class DurableSolve(Attempt):
    def __init__(
        self, instance: "AnyInstance", options: Options, watch: Watch, started: float
    ) -> None:
        super().__init__(instance, options, watch, started)
        assert options.out
        self._folder = JobFolder(options.out)
        self._stamp = identity.stamp(instance)
        self._damaged: list[Place] = []

    def run(self, fence: Fence | None = None) -> Result:
        """Take the folder, unless the caller has and gives its `fence`."""
        if result := self._finished_earlier():
            return result
        if not checkpoints.committed(self._folder.place):
            self._warm_start()  # a mistake in it shows before a cluster is started
        if fence:
            return self._run(fence)
        lease = Lease(self._folder.place, new_token())
        with attending(lease, self._watch, submitted=False):
            return self._run(lease.fence)

    def _run(self, fence: Fence) -> Result:
        self._fence = fence
        return with_recovery(self._attempt, self._options, self._instance.header, self._watch)

    def _finished_earlier(self, fingerprint: str | None = None) -> Result | None:
        """Also refuses the folder of another problem, as far as that can be told."""
        folder, header = self._folder, self._instance.header
        same = folder.holds(header, fingerprint, self._stamp)
        result = folder.final_result(self._options)
        if result and (same or folder.holds(header, identity.quick_fingerprint(self._instance))):
            LOGGER.info(f"the job in {folder.place} has finished already; this is its result")
            return result
        return None

    def _attempt(self, engine: Engine) -> Result | None:
        instance, options, shards = self._instance, self._options, engine.shards
        if options.checkpoints or not isinstance(instance, MemoryInstance):
            self._require_reach(shards)
        fingerprint = identity.spelled(load(engine, instance, options))
        if result := self._finished_earlier(fingerprint):
            return result
        self._fence.require_held()
        self._folder.describe(instance.header, options, fingerprint, self._stamp)
        message = f"loaded {instance.header.source} on {shards.size} × {engine.threads} threads"
        shape = {"engine": options.engine, "shards": shards.size, "threads": engine.threads}
        self._watch.report(Event("start", message, shape))

        interval = options.checkpoint_every if options.checkpoints else None
        saver = StoredCheckpoints(self._fence, fingerprint, interval)
        if not self._take_start(shards, fingerprint, saver):
            return None
        outcome = self._drive(engine, saver)
        result = delivery.stored(shards, outcome, instance, options, self._folder, self._fence)
        self._watch.report(Event("result", result.message, result.to_dict()))
        return result

    def _take_start(self, shards: ShardGroup, fingerprint: str, saver: StoredCheckpoints) -> bool:
        """From the newest sound checkpoint, if there is one. False if that spoilt the shards."""
        for place in checkpoints.committed(self._folder.place):
            if place in self._damaged:
                continue
            manifest = None
            try:
                manifest = Manifest.read(place)
                if manifest.fingerprint != fingerprint:
                    raise InputError(
                        f"{place} belongs to a different problem; choose another folder"
                    )
                checkpoints.restore(place, manifest, self._instance.header, shards)
            except DamagedError as error:
                self._damaged.append(place)
                self._watch.report(
                    Event("warning", f"{error}; falling back to what came before it")
                )
                if manifest:
                    return False
            else:
                saver.resume(place, manifest.state)
                at = {"name": place.name, "iteration": manifest.state.iterations}
                message = f"resuming from checkpoint {place.name}, at iteration {at['iteration']}"
                self._watch.report(Event("resume", message, at))
                return True
        self._warm_start().send(shards)
        return True

    def _warm_start(self) -> WarmStart:
        """With no checkpoint, a point that the job has stored is still better than the user's."""
        folder = self._folder
        stored = folder.has_result() and folder.read_result()[0].status not in INFEASIBLE
        return WarmStart(self._options.out if stored else self._options.warm_start, self._instance)

    def _require_reach(self, shards: ShardGroup) -> None:
        """Shards that are to write must see the same folder as this process."""
        seen = shards.run(_sees, run_file(self._fence.job, self._fence.name))
        if not all(seen):
            raise InputError(
                f"shard {seen.index(False)} cannot see {self._folder.place}; "
                "put the output on object storage or on a file system that all nodes share"
            )


def _sees(shard: Shard, place: Place) -> bool:
    return place.exists()
