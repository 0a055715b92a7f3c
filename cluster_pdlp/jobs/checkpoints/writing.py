"""Writing a job's checkpoints, and removing the old ones."""

import time
from contextlib import suppress

from cluster_pdlp.formats.parquet.instance import FOLDERS
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.jobs.checkpoints.manifest import MANIFEST, Manifest, folders, serial, total
from cluster_pdlp.jobs.runs.lease import Fence, LeaseLostError
from cluster_pdlp.model.events import Event, Monitor
from cluster_pdlp.model.storage_errors import OUT_OF_REACH, OutageError, StorageError
from cluster_pdlp.shard.transfer.checkpoint import write_state
from cluster_pdlp.solver.budget import Spent
from cluster_pdlp.solver.checkpoints import Checkpoints, Label
from cluster_pdlp.solver.group import RunShards
from cluster_pdlp.solver.state import State

_PAUSE_AFTER_OUTAGE = 60.0


class CheckpointWriter(Checkpoints):
    """Writes a checkpoint each `interval` seconds, or never for None, and keeps the last two."""

    def __init__(self, fence: Fence, interval: float | None) -> None:
        self._fence = fence
        self._interval = interval
        self._newest: StoragePath | None = None  # the newest good checkpoint
        self._newest_iteration: int | None = None
        self._due = interval or 0.0

    def set_newest(self, folder: StoragePath, spent: Spent) -> None:
        """Count the checkpoint in `folder` as the newest, and the interval from its time on."""
        self._newest, self._newest_iteration = folder, spent.iterations
        self._due = spent.seconds + (self._interval or 0.0)

    def due(self, seconds: float) -> bool:
        return self._interval is not None and seconds >= self._due

    def save(
        self, label: Label, state: State, spent: Spent, shards: RunShards, monitor: Monitor
    ) -> None:
        if self._interval is None or spent.iterations == self._newest_iteration:
            return
        started = time.monotonic()
        try:
            folder = self._write(label, state, spent, shards)
        except (*OUT_OF_REACH, LeaseLostError) as error:  # for the latter, the run stops soon
            monitor.report(Event("warning", f"going on without a checkpoint for now: {error}"))
            pause = min(self._interval, _PAUSE_AFTER_OUTAGE)
            self._due = spent.seconds + time.monotonic() - started + pause
            return
        previous = self._newest
        self.set_newest(folder, spent)
        with suppress(*OUT_OF_REACH):  # the next checkpoint removes them
            for other in folders(self._fence.job):
                if serial(other) < serial(folder) and other != previous:
                    _remove(other)
        seconds = time.monotonic() - started
        message = f"checkpoint {folder.name} holds iteration {spent.iterations}"
        details = {"name": folder.name, "iteration": spent.iterations, "write_seconds": seconds}
        monitor.report(Event("checkpoint", message, details))
        self._due += seconds

    def _write(self, label: Label, state: State, spent: Spent, shards: RunShards) -> StoragePath:
        self._fence.require_held()
        job = self._fence.job
        number = 1 + max(map(serial, folders(job)), default=0)
        folder = job / "checkpoints" / f"{number:06}-{self._fence.token}"
        try:
            checksums = {
                kind: total(shards.call(write_state, kind, folder / name))
                for kind, name in FOLDERS.items()
            }
            self._fence.require_held()
            Manifest(label, spent, checksums, state).write(folder)
        except OutageError:
            raise
        except StorageError:
            with suppress(StorageError):  # on a full disk this makes room to say so
                _remove(folder)
            raise
        return folder


def _remove(folder: StoragePath) -> None:
    (folder / MANIFEST).delete()
    folder.delete_folder()
