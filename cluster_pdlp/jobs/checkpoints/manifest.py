"""Where a job's checkpoints are, and what their manifests hold.

A checkpoint's core is its label, what the job had spent, and the best point. Every later release
can go on from that. The `State` and the other vectors let the iterations go on exactly, and are
used as far as today's rules still have their fields.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from cluster_pdlp.formats.storage import StoragePath, require_known_version
from cluster_pdlp.jobs.checkpoints import format_2
from cluster_pdlp.model.errors import Error, InputError, MissingError, UnreadableError
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.plain import from_plain, matches_checksum, to_plain, with_checksum
from cluster_pdlp.model.storage_errors import StorageError
from cluster_pdlp.shard.transfer.checkpoint import Checksums
from cluster_pdlp.solver.budget import Spent
from cluster_pdlp.solver.checkpoints import Label
from cluster_pdlp.solver.state import State

FORMAT_VERSION = 3

_NAME = re.compile(r"(\d{6,})-[0-9a-f]{8}")  # a serial number, and the run that wrote it
MANIFEST = "manifest.json"


class DamagedError(Error):
    """The checkpoint at `path` was read and is wrong, so an earlier one is used instead."""

    def __init__(self, path: StoragePath, cause: object) -> None:
        super().__init__(f"checkpoint {path.name} is damaged: {cause}")
        self.path = path


@contextmanager
def noting_damage(folder: StoragePath) -> Iterator[None]:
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
    spent: Spent
    checksums: dict[Kind, dict[str, str]]  # by field
    state: State | None = None  # None if it is of rules that this release does not have
    format_version: int = FORMAT_VERSION

    def vector_names(self, kind: Kind) -> list[str]:
        """What a run calls each of the stored fields."""
        fields = self.checksums[kind]
        return [*map(format_2.vector_name, fields)] if self.format_version == 2 else [*fields]

    def write(self, folder: StoragePath) -> None:
        (folder / MANIFEST).write_json(with_checksum(to_plain(self)))

    @classmethod
    def read(cls, folder: StoragePath) -> "Manifest":
        with noting_damage(folder):
            content = (folder / MANIFEST).read_json()
        if not matches_checksum(content):
            raise DamagedError(folder, "its manifest does not match its checksum")
        require_known_version(content, FORMAT_VERSION, folder / MANIFEST)
        if content["format_version"] < 2:
            raise DamagedError(folder, "no release has written its format")
        if content["format_version"] == 2:
            content = format_2.upgraded(content)
        core = from_plain(cls, content | {"state": None})
        with suppress(TypeError, ValueError):
            return replace(core, state=from_plain(State, content["state"]))
        return core


def committed(job: StoragePath) -> list[StoragePath]:
    """The checkpoints that have a manifest, the newest first."""
    return [folder for folder in reversed(folders(job)) if (folder / MANIFEST).exists()]


def newest_iteration(job: StoragePath) -> int | None:
    """The iteration of the newest checkpoint with a sound manifest, even of a running job."""
    for folder in reversed(folders(job)):
        with suppress(MissingError, DamagedError):  # it is being written or removed
            return Manifest.read(folder).spent.iterations
    return None


def folders(job: StoragePath) -> list[StoragePath]:
    """All of the checkpoints' folders, committed or not, the oldest first."""
    ours = (path for path in (job / "checkpoints").children() if _NAME.fullmatch(path.name))
    return sorted(ours, key=serial)


def serial(folder: StoragePath) -> int:
    return int(folder.name.partition("-")[0])


def total(answers: Sequence[Checksums | StorageError]) -> dict[str, str]:
    """Add up the shards' terms of each checksum, or raise the first shard's failure."""
    totals: Checksums = {}
    for answer in answers:
        if isinstance(answer, StorageError):
            raise answer
        totals = {field: totals.get(field, 0) + term for field, term in answer.items()}
    return {field: f"{total % 2**64:016x}" for field, total in totals.items()}
