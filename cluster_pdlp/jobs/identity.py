"""Telling whether an input is the one that a job began with, without loading it on a cluster."""

import hashlib
import os
import time
from typing import TYPE_CHECKING

from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.loading.fingerprint import share_fingerprint
from cluster_pdlp.model.in_memory import MemoryInstance

if TYPE_CHECKING:
    from cluster_pdlp.formats.inputs import AnyInstance

QUICK_NONZEROS = 30_000_000  # a few seconds of reading
_SETTLED_SECONDS = 2.0  # object storage gives times to the second


def as_stored(fingerprint: int) -> str:
    """A fingerprint in the form that job.json holds."""
    return f"sum64:{fingerprint % 2**64:016x}"


def quick_fingerprint(instance: "AnyInstance") -> str | None:
    """The instance's fingerprint, or None if this process would take long to read it."""
    if isinstance(instance, MemoryInstance) or instance.header.totals.nonzeros <= QUICK_NONZEROS:
        (share,) = instance.shares(1)
        return as_stored(share_fingerprint(instance.header, share))
    return None


def stamp(instance: "AnyInstance") -> str | None:
    """A digest of a large instance's file names, sizes and times, or None for a small one."""
    if isinstance(instance, MemoryInstance) or instance.header.totals.nonzeros <= QUICK_NONZEROS:
        return None
    files = _files(instance.path)
    if time.time() - max(changed for _, _, changed in files) / 1e9 < _SETTLED_SECONDS:
        time.sleep(_SETTLED_SECONDS)  # or a later change could leave the time as it is
    return hashlib.sha256(repr(files).encode()).hexdigest()


def _files(instance: StoragePath) -> list[tuple[str, int, int]]:
    """Each file's name, size and time. Locally that is the change time, which no tool can set."""
    from cluster_pdlp.formats.parquet.instance import ALL_FOLDERS  # slow to import

    with instance.reading():
        return [
            (str(file), info.size, info.mtime_ns if file.root else os.stat(file.path).st_ctime_ns)
            for folder in ALL_FOLDERS
            for file, info in (instance / folder).listing()
        ]
