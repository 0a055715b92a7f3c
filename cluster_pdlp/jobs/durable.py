"""A solve with a folder, which makes it safe to run again."""

from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from functools import partial

from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.formats.inputs import AnyInstance
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.jobs.checkpoints.manifest import DamagedError, committed
from cluster_pdlp.jobs.checkpoints.reading import StoredCheckpoint
from cluster_pdlp.jobs.checkpoints.writing import CheckpointWriter
from cluster_pdlp.jobs.inputs import identity
from cluster_pdlp.jobs.inputs.identity import Fingerprint
from cluster_pdlp.jobs.inputs.names_copy import NamesCopy
from cluster_pdlp.jobs.inputs.pinned import PinnedInput
from cluster_pdlp.jobs.monitor import LOGGER, JobMonitor
from cluster_pdlp.jobs.recovery import Supervisor
from cluster_pdlp.jobs.results import rerun
from cluster_pdlp.jobs.results.delivery import store_result
from cluster_pdlp.jobs.results.folder import JobFolder, ResultRecord
from cluster_pdlp.jobs.results.location import require_outside_tables
from cluster_pdlp.jobs.results.stored_result import fetched, stored_result
from cluster_pdlp.jobs.runs.heartbeat import holding
from cluster_pdlp.jobs.runs.lease import BusyError, Fence, Lease, new_token
from cluster_pdlp.jobs.runs.leftovers import remove_leftovers
from cluster_pdlp.jobs.runs.records import read_runs
from cluster_pdlp.jobs.runs.shared_folder import require_shared_folder
from cluster_pdlp.jobs.timing import LoadTimer
from cluster_pdlp.jobs.warm_start import given_start, stored_point
from cluster_pdlp.loaded.problem import Loaded
from cluster_pdlp.loaded.stored_cut import CUT_FOLDER
from cluster_pdlp.loaded.warm_start import WarmStart
from cluster_pdlp.model.errors import UnreadableError
from cluster_pdlp.model.events import Event
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Result, Summary, with_caveats
from cluster_pdlp.model.storage_errors import OutageError, StorageError
from cluster_pdlp.solver.budget import Spent
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.stages.context import SolveContext
from cluster_pdlp.stages.order import run_stages
from cluster_pdlp.stages.packages import require_packages
from cluster_pdlp.stages.quadratic import require_suitable

_READINGS = 2  # of a checkpoint that seems damaged, as its bytes may have been spoilt on the way


class DurableSolve:
    """Solves `instance` into the folder `options.out`, going on from whatever that holds."""

    def __init__(
        self, instance: AnyInstance, options: Options, monitor: JobMonitor, timer: LoadTimer
    ) -> None:
        assert options.out
        require_suitable(options, instance.header)
        require_packages(options)
        self._input = PinnedInput(instance)
        self._instance = self._input.instance
        self._options = options
        self._monitor = monitor
        self._timer = timer
        self._folder = JobFolder(options.out)
        require_outside_tables(self._folder.path)
        self._stamp = identity.stamp(instance)
        self._found_damaged: Counter[StoragePath] = Counter()

    def run(self, fence: Fence | None = None, keep_vectors: bool = False) -> Result:
        """Return the folder's result, or solve for one under `fence` or else a new lease.

        With `keep_vectors`, a small result does not depend on the folder afterwards.
        """
        folder, header = self._folder, self._instance.header
        same_problem = folder.check_problem(header, None, self._stamp)
        record = folder.find_result()
        if record and self._is_final(record, same_problem):
            result = self._settled(record.summary, fence)
        else:
            if not committed(folder.path):
                # A mistake in the warm start shows here, before a cluster is started.
                self._warm_start(rerun.point_of(record, folder))
            supervisor = Supervisor(self._options, header, self._monitor)
            with self._holding(fence, always_record=False) as held, closing(supervisor):
                result = supervisor.run(partial(self._attempt, held))
        return fetched(result, header) if keep_vectors else result

    @contextmanager
    def _holding(self, fence: Fence | None, always_record: bool) -> Iterator[Fence]:
        """Yield `fence`, or without one take the folder for the length of the context."""
        if fence:
            yield fence
            return
        lease = Lease(self._folder.path, new_token())
        with holding(lease, self._monitor, always_record):
            yield lease.fence

    def _attempt(self, fence: Fence, engine: Engine) -> Result | None:
        """Load, resume, run the stages and store the result. None asks for a fresh engine."""
        fence.require_held()
        if self._options.checkpoints or not isinstance(self._instance, MemoryInstance):
            require_shared_folder(engine.shards, fence)
        remove_leftovers(fence)
        with self._names_kept(engine.shards, fence) as names:
            return self._solve(fence, engine, names)

    def _names_kept(
        self, shards: ShardGroup, fence: Fence
    ) -> AbstractContextManager[dict[Kind, str]]:
        """Keep the problem's present names within the context, which gives their fingerprints."""
        if isinstance(self._instance, MemoryInstance):
            return nullcontext(identity.names_of(self._instance))
        return NamesCopy(self._instance, fence).made_by(shards)

    def _solve(self, fence: Fence, engine: Engine, names: dict[Kind, str]) -> Result | None:
        instance, options, folder = self._instance, self._options, self._folder
        newest = self._newest_checkpoint()
        cut_folder = folder.path / CUT_FOLDER if options.checkpoints else None
        checked = newest.checked_iterations if newest else 0
        loaded = Loaded(engine, instance, options, checked, cut_folder)
        context = SolveContext(loaded, options, self._monitor)
        fingerprint = Fingerprint(identity.as_stored(loaded.fingerprint), names)
        self._input.require_same(fingerprint)
        same_problem = folder.check_problem(instance.header, fingerprint, self._stamp)
        record = folder.find_result()
        if record and self._is_final(record, same_problem):
            return self._settled(record.summary, fence)
        fence.require_held()
        folder.describe(instance, fingerprint, options, self._stamp)
        self._report_start(engine)
        if loss := record and folder.loss(record):
            self._monitor.report(Event("warning", f"{loss}; making them again"))

        checkpoint = self._choose_start(context, fence, record, newest)
        try:
            outcome = self._timer.add_load_seconds(partial(run_stages, context, checkpoint))
        except DamagedError as error:
            self._note_damage(error)
            return None
        result = store_result(context.run.shards, outcome, instance, fingerprint, options, fence)
        self._monitor.report(Event("result", result.message, result.to_dict()))
        return result

    def _report_start(self, engine: Engine) -> None:
        size, threads, relaxed = engine.shards.size, engine.threads, self._instance.caveats.relaxed
        problem = f"{'the relaxation of ' * relaxed}{self._instance.header.source}"
        details = {"engine": self._options.engine, "shards": size, "threads": threads}
        message = f"loaded {problem} on {size} × {threads} threads"
        self._monitor.report(Event("start", message, details | {"relaxed": relaxed}))
        self._log_warnings()

    def _log_warnings(self) -> None:
        for warning in self._instance.caveats.warnings:
            self._monitor.record(Event("warning", warning))

    def _is_final(self, record: ResultRecord, same_problem: bool) -> bool:
        """Whether the stored result answers the options, and is known to be of this problem."""
        folder, instance = self._folder, self._instance
        return rerun.answers(record, self._options, folder) and (
            same_problem
            or folder.check_problem(instance.header, identity.quick_fingerprint(instance))
        )

    def _settled(self, stored: Summary, fence: Fence | None) -> Result:
        """The stored result, with the caveats that its problem has now, which the folder gets too.

        A job whose last run failed, or died after storing the result, is recorded as finished.
        """
        folder, summary = self._folder, with_caveats(stored, self._instance.caveats)
        LOGGER.info(f"the job in {folder.path} has finished already; this is its result")
        with suppress(BusyError, StorageError, UnreadableError):
            unfinished = any(run.state != "finished" for run in read_runs(folder.path)[-1:])
            if unfinished or summary != stored:
                with self._holding(fence, always_record=True) as held:
                    remove_leftovers(held)
                    if summary != stored:
                        folder.amend_caveats(summary, self._options)
                        self._log_warnings()
        return stored_result(folder, summary)

    def _choose_start(
        self,
        context: SolveContext,
        fence: Fence,
        record: ResultRecord | None,
        checkpoint: StoredCheckpoint | None,
    ) -> StoredCheckpoint | None:
        """Set up the writing of checkpoints, and return the one to resume or send a warm start."""
        interval = self._options.checkpoint_every if self._options.checkpoints else None
        context.ledger.checkpoints = writer = CheckpointWriter(fence, interval)
        stored = rerun.point_of(record, self._folder)
        if checkpoint:
            writer.set_newest(checkpoint.folder, checkpoint.spent)
        if stored and (not checkpoint or rerun.is_ahead(stored, checkpoint.spent)):
            checkpoint, context.ledger.spent = None, Spent(stored.iterations, stored.stages)
            self._monitor.report(Event("stage", "going on from the stored point"))
        if not checkpoint:
            context.warm_start(self._warm_start(stored), announce=not stored)
        return checkpoint

    def _newest_checkpoint(self) -> StoredCheckpoint | None:
        """The newest checkpoint that is not known to be damaged. A failure to read is an outage."""
        try:
            for path in committed(self._folder.path):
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

    def _warm_start(self, stored: Summary | None) -> WarmStart:
        """The point that this job has `stored`, or else the user's start."""
        if stored:
            return stored_point(self._folder, self._instance, with_names=False)
        return given_start(self._options, self._instance)
