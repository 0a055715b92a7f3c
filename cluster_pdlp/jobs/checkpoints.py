"""A job's checkpoints: immutable folders, each committed by its manifest."""

import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import NamedTuple

from cluster_pdlp.formats.parquet.files import Folder
from cluster_pdlp.formats.parquet.instance import FOLDERS
from cluster_pdlp.formats.parquet.tables import ParquetTable
from cluster_pdlp.formats.storage import StoragePath, require_known_version
from cluster_pdlp.jobs.runs.lease import Fence, LeaseLostError
from cluster_pdlp.loaded.stored_cut import CUT_FOLDER, remove_rebalanced_cuts
from cluster_pdlp.model.errors import Error, InputError, MissingError, UnreadableError
from cluster_pdlp.model.events import Event, Monitor
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.plain import from_plain, matches_checksum, to_plain, with_checksum
from cluster_pdlp.model.storage_errors import OUT_OF_REACH, OutageError, StorageError
from cluster_pdlp.model.tables import ID_COLUMNS
from cluster_pdlp.shard.runs import Runs
from cluster_pdlp.shard.transfer.checkpoint import Checksums, read_state, write_state
from cluster_pdlp.solver.budget import Spent
from cluster_pdlp.solver.checkpoints import Checkpoints, Label
from cluster_pdlp.solver.group import ShardGroup
from cluster_pdlp.solver.halpern.method import Halpern
from cluster_pdlp.solver.state import State
from cluster_pdlp.stages.context import SolveContext

FORMAT_VERSION = 2

_NAME = re.compile(r"(\d{6,})-[0-9a-f]{8}")  # a serial number, and the run that wrote it
_MANIFEST = "manifest.json"
_PAUSE_AFTER_OUTAGE = 60.0


class DamagedError(Error):
    """The checkpoint at `path` was read and is wrong, so an earlier one is used instead."""

    def __init__(self, path: StoragePath, cause: object) -> None:
        super().__init__(f"checkpoint {path.name} is damaged: {cause}")
        self.path = path


@contextmanager
def _reading(folder: StoragePath) -> Iterator[None]:
    """Turn bad content into `DamagedError`, and let a failure to read pass.

    The two must not be confused, as a damaged checkpoint is passed over and later deleted.
    """
    try:
        yield
    except UnreadableError:
        raise
    except InputError as error:
        raise DamagedError(folder, error) from None


@dataclass(frozen=True)
class Manifest:
    """The driver's scalars and the vectors' checksums. Writing it commits a checkpoint."""

    label: Label
    state: State
    spent: Spent
    checksums: dict[Kind, dict[str, str]]  # by field
    format_version: int = FORMAT_VERSION

    def holds_iterate(self) -> bool:
        """Whether the job can go on exactly. Halpern in version 1 resumes from its best point."""
        return self.format_version > 1 or not isinstance(self.state.main.method, Halpern)

    def write(self, folder: StoragePath) -> None:
        (folder / _MANIFEST).write_json(with_checksum(to_plain(self)))

    @classmethod
    def read(cls, folder: StoragePath) -> "Manifest":
        with _reading(folder):
            content = (folder / _MANIFEST).read_json()
        if not matches_checksum(content):
            raise DamagedError(folder, "its manifest does not match its checksum")
        require_known_version(content, FORMAT_VERSION, folder / _MANIFEST)
        return from_plain(cls, content)


def committed(job: StoragePath) -> list[StoragePath]:
    """The checkpoints that have a manifest, the newest first."""
    return [folder for folder in reversed(_folders(job)) if (folder / _MANIFEST).exists()]


def newest_iteration(job: StoragePath) -> int | None:
    """The iteration of the newest checkpoint with a sound manifest, even of a running job."""
    for folder in reversed(_folders(job)):
        with suppress(MissingError, DamagedError):  # it is being written or removed
            return Manifest.read(folder).spent.iterations
    return None


class StoredCheckpoint:
    """A committed checkpoint whose manifest has been read, as a `stages.resume.Checkpoint`."""

    def __init__(self, folder: StoragePath) -> None:
        self.folder = folder
        self._manifest = Manifest.read(folder)
        self.label, self.spent = self._manifest.label, self._manifest.spent
        self.checked_iterations = self.spent.iterations - self._manifest.state.steps_since_check

    def restore(self, context: SolveContext) -> None:
        """Fill the shards' vectors and set the driver's state, or else start from the best point.

        After a `DamagedError` the shards are of no more use.
        """
        state, shards, header = self._manifest.state, context.shards, context.loaded.header.stacked
        if self.label.fingerprint != context.fingerprint:
            raise DamagedError(self.folder, f"it is not of {header.source} as that is now")
        with state.restoring(shards), _reading(self.folder):
            for kind, expected in self._manifest.checksums.items():
                files = Folder.scan(self.folder / FOLDERS[kind], [ID_COLUMNS[kind], *expected])
                table = ParquetTable(files, kind, header.size(kind), tuple(expected), finite=False)
                if _total(shards.call(read_state, table)) != expected:
                    raise DamagedError(self.folder, f"its {kind}s do not match their checksums")
        if state.suits(context.options) and self._manifest.holds_iterate():
            context.state = state
        else:
            shards.runs.call(Runs.start_over)
        name, iteration = self.folder.name, self.spent.iterations
        message = f"resuming from checkpoint {name}, at iteration {iteration}"
        context.monitor.report(Event("resume", message, {"name": name, "iteration": iteration}))


class _Kept(NamedTuple):
    folder: StoragePath
    iteration: int
    rebalanced_at: int  # which names the cut that it resumes under


class CheckpointWriter(Checkpoints):
    """Writes a checkpoint each `interval` seconds, or never for None, and keeps the last two."""

    def __init__(self, fence: Fence, interval: float | None) -> None:
        self._fence = fence
        self._interval = interval
        self._last: _Kept | None = None  # the newest good one
        self._due = interval or 0.0

    def set_newest(self, folder: StoragePath, label: Label, spent: Spent) -> None:
        """Count the checkpoint in `folder` as the newest, and the interval from its time on."""
        self._last = _Kept(folder, spent.iterations, label.rebalanced_at)
        self._due = spent.seconds + (self._interval or 0.0)

    def due(self, seconds: float) -> bool:
        return self._interval is not None and seconds >= self._due

    def save(
        self, label: Label, state: State, spent: Spent, shards: ShardGroup, monitor: Monitor
    ) -> None:
        if self._interval is None or (self._last and self._last.iteration == spent.iterations):
            return
        started = time.monotonic()
        try:
            folder = self._write(label, state, spent, shards)
        except (*OUT_OF_REACH, LeaseLostError) as error:  # for the latter, the run stops soon
            monitor.report(Event("warning", f"going on without a checkpoint for now: {error}"))
            pause = min(self._interval, _PAUSE_AFTER_OUTAGE)
            self._due = spent.seconds + time.monotonic() - started + pause
            return
        previous = self._last
        self.set_newest(folder, label, spent)
        with suppress(*OUT_OF_REACH):  # the next checkpoint removes them
            self._remove_all_but([each for each in (previous, self._last) if each])
        seconds = time.monotonic() - started
        message = f"checkpoint {folder.name} holds iteration {spent.iterations}"
        details = {"name": folder.name, "iteration": spent.iterations, "write_seconds": seconds}
        monitor.report(Event("checkpoint", message, details))
        self._due += seconds

    def _remove_all_but(self, kept: list[_Kept]) -> None:
        """Remove the other checkpoints before the last of `kept`, and the cuts only they needed."""
        job, folders = self._fence.job, [each.folder for each in kept]
        for other in _folders(job):
            if other not in folders and _serial(other) < _serial(folders[-1]):
                _remove(other)
        remove_rebalanced_cuts(job / CUT_FOLDER, (each.rebalanced_at for each in kept))

    def _write(self, label: Label, state: State, spent: Spent, shards: ShardGroup) -> StoragePath:
        self._fence.require_held()
        job = self._fence.job
        serial = 1 + max(map(_serial, _folders(job)), default=0)
        folder = job / "checkpoints" / f"{serial:06}-{self._fence.token}"
        try:
            checksums = {
                kind: _total(shards.call(write_state, kind, folder / name))
                for kind, name in FOLDERS.items()
            }
            self._fence.require_held()
            Manifest(label, state, spent, checksums).write(folder)
        except OutageError:
            raise
        except StorageError:
            with suppress(StorageError):  # on a full disk this makes room to say so
                _remove(folder)
            raise
        return folder


def _folders(job: StoragePath) -> list[StoragePath]:
    ours = (path for path in (job / "checkpoints").children() if _NAME.fullmatch(path.name))
    return sorted(ours, key=_serial)


def _serial(folder: StoragePath) -> int:
    return int(folder.name.partition("-")[0])


def _remove(folder: StoragePath) -> None:
    (folder / _MANIFEST).delete()
    folder.delete_folder()


def _total(answers: Sequence[Checksums | StorageError]) -> dict[str, str]:
    """Add up the shards' terms of each checksum, or raise the first shard's failure."""
    totals: Checksums = {}
    for answer in answers:
        if isinstance(answer, StorageError):
            raise answer
        totals = {field: totals.get(field, 0) + term for field, term in answer.items()}
    return {field: f"{total % 2**64:016x}" for field, total in totals.items()}
