"""A solve with a folder, which makes it safe to run again."""

from collections import Counter
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.jobs import checkpoints, identity, rerun
from cluster_pdlp.jobs.checkpoints import CheckpointWriter, DamagedError, StoredCheckpoint
from cluster_pdlp.jobs.delivery import store_result
from cluster_pdlp.jobs.folder import JobFolder, ResultRecord
from cluster_pdlp.jobs.heartbeat import holding
from cluster_pdlp.jobs.lease import BusyError, Fence, Lease, new_token
from cluster_pdlp.jobs.monitor import LOGGER, JobMonitor
from cluster_pdlp.jobs.recovery import with_recovery
from cluster_pdlp.jobs.runs import read_runs
from cluster_pdlp.jobs.shared_folder import require_shared_folder
from cluster_pdlp.jobs.timing import LoadTimer
from cluster_pdlp.jobs.warm_start import given_start, stored_point
from cluster_pdlp.model.errors import UnreadableError
from cluster_pdlp.model.events import Event
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Result
from cluster_pdlp.model.storage_errors import OutageError, StorageError
from cluster_pdlp.solver.budget import Spent
from cluster_pdlp.stages.context import SolveContext
from cluster_pdlp.stages.cuts import Cuts
from cluster_pdlp.stages.order import run_stages
from cluster_pdlp.stages.packages import require_packages
from cluster_pdlp.stages.quadratic import require_suitable
from cluster_pdlp.stages.warm_start import WarmStart

if TYPE_CHECKING:
    from cluster_pdlp.formats.inputs import AnyInstance

_READINGS = 2  # of a checkpoint that seems damaged, as its bytes may have been spoilt on the way


class DurableSolve:
    """Solves `instance` into the folder `options.out`, going on from whatever that holds."""

    def __init__(
        self, instance: "AnyInstance", options: Options, monitor: JobMonitor, timer: LoadTimer
    ) -> None:
        assert options.out
        require_suitable(options, instance.header)
        require_packages(options)
        self._instance = instance
        self._options = options
        self._monitor = monitor
        self._timer = timer
        self._folder = JobFolder(options.out)
        self._stamp = identity.stamp(instance)
        self._found_damaged: Counter[StoragePath] = Counter()

    def run(self, fence: Fence | None = None) -> Result:
        """Return the folder's result, or solve for one under `fence` or else a new lease."""
        folder = self._folder
        same_problem = folder.check_problem(self._instance.header, None, self._stamp)
        record = folder.find_result()
        if result := self._final_result(record, same_problem):
            if not fence:
                self._mark_finished()
            return result
        if not checkpoints.committed(folder.path):
            self._warm_start(record)  # a mistake in it shows before a cluster is started
        if fence:
            return self._solve(fence)
        lease = Lease(folder.path, new_token())
        with holding(lease, self._monitor, submitted=False):
            return self._solve(lease.fence)

    def _solve(self, fence: Fence) -> Result:
        attempt = partial(self._attempt, fence)
        return with_recovery(attempt, self._options, self._instance.header, self._monitor)

    def _attempt(self, fence: Fence, engine: Engine) -> Result | None:
        """Load, resume, run the stages and store the result. None asks for a fresh engine."""
        instance, options, folder = self._instance, self._options, self._folder
        shards = engine.shards
        if options.checkpoints or not isinstance(instance, MemoryInstance):
            require_shared_folder(shards, fence)
        newest = self._newest_checkpoint()
        checked, rebalanced = (
            (newest.checked_iterations, newest.label.rebalanced_at) if newest else (0, 0)
        )
        cuts = Cuts(
            instance.header, folder.path / "cut" if options.checkpoints else None, rebalanced
        )
        context = SolveContext(engine, instance, options, self._monitor, cuts, checked)
        fingerprint = identity.as_stored(context.fingerprint)
        same_problem = folder.check_problem(instance.header, fingerprint, self._stamp)
        record = folder.find_result()
        if result := self._final_result(record, same_problem):
            return result
        fence.require_held()
        folder.describe(instance.header, options, fingerprint, self._stamp)
        message = f"loaded {instance.header.source} on {shards.size} × {engine.threads} threads"
        shape = {"engine": options.engine, "shards": shards.size, "threads": engine.threads}
        self._monitor.report(Event("start", message, shape))

        checkpoint = self._choose_start(context, fence, record, newest)
        try:
            outcome = self._timer.add_load_seconds(partial(run_stages, context, checkpoint))
        except DamagedError as error:
            self._note_damage(error)
            return None
        result = store_result(shards, outcome, instance, options, folder, fence)
        self._monitor.report(Event("result", result.message, result.to_dict()))
        return result

    def _final_result(self, record: ResultRecord | None, same_problem: bool) -> Result | None:
        """The stored result, if it answers the options and is known to be of this problem."""
        folder, header = self._folder, self._instance.header
        if not (record and rerun.answers(record, self._options, folder)):
            return None
        if not same_problem:
            same_problem = folder.check_problem(header, identity.quick_fingerprint(self._instance))
        if not same_problem:
            return None
        LOGGER.info(f"the job in {folder.path} has finished already; this is its result")
        return folder.with_vectors(record.summary)

    def _mark_finished(self) -> None:
        """Record the job as finished, if its last run died after storing the result or failed."""
        with suppress(BusyError, StorageError, UnreadableError):
            if any(run.state != "finished" for run in read_runs(self._folder.path)[-1:]):
                Lease(self._folder.path, new_token()).release(None)

    def _choose_start(
        self,
        context: SolveContext,
        fence: Fence,
        record: ResultRecord | None,
        checkpoint: StoredCheckpoint | None,
    ) -> StoredCheckpoint | None:
        """Set up the writing of checkpoints, and return the one to resume or send a warm start."""
        interval = self._options.checkpoint_every if self._options.checkpoints else None
        context.checkpoints = writer = CheckpointWriter(fence, interval)
        stored = rerun.point_of(record)
        if checkpoint:
            writer.set_newest(checkpoint.folder, checkpoint.spent)
        if stored and (not checkpoint or rerun.is_ahead(stored, checkpoint.spent)):
            checkpoint, context.spent = None, Spent(stored.iterations, stored.stages)
            self._monitor.report(Event("stage", "going on from the stored point"))
        if not checkpoint:
            context.warm_start(self._warm_start(record), announce=not stored)
        return checkpoint

    def _newest_checkpoint(self) -> StoredCheckpoint | None:
        """The newest checkpoint that is not known to be damaged. A failure to read is an outage."""
        try:
            for path in checkpoints.committed(self._folder.path):
                while self._found_damaged[path] < _READINGS:
                    try:
                        return StoredCheckpoint(path)
                    except DamagedError as error:
                        self._note_damage(error)
        except UnreadableError as error:
            raise OutageError(str(error)) from None
        return None

    def _note_damage(self, error: DamagedError) -> None:
        self._found_damaged[error.path] += 1
        if self._found_damaged[error.path] == _READINGS:
            self._monitor.report(Event("warning", f"{error}; falling back to what came before it"))

    def _warm_start(self, record: ResultRecord | None) -> WarmStart:
        """The point that this job has stored, or else the user's start."""
        if rerun.point_of(record):
            return stored_point(self._folder, self._instance, with_names=False)
        return given_start(self._options, self._instance)
