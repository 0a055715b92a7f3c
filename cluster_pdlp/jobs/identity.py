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


def spelled(fingerprint: int) -> str:
    return f"sum64:{fingerprint % 2**64:016x}"


def quick_fingerprint(instance: "AnyInstance") -> str | None:
    """None for an instance that this process would take long to read."""
    if isinstance(instance, MemoryInstance) or instance.header.nonzeros <= QUICK_NONZEROS:
        (share,) = instance.shares(1)
        return spelled(share_fingerprint(share))
    return None


def stamp(instance: "AnyInstance") -> str | None:
    """For the others: a digest of their files' names, sizes and times."""
    if isinstance(instance, MemoryInstance) or instance.header.nonzeros <= QUICK_NONZEROS:
        return None
    files = _files(instance.path)
    if time.time() - max(changed for _, _, changed in files) / 1e9 < _SETTLED_SECONDS:
        time.sleep(_SETTLED_SECONDS)  # or a later change could leave the time as it is
    return hashlib.sha256(repr(files).encode()).hexdigest()


def _files(instance: StoragePath) -> list[tuple[str, int, int]]:
    """A local file's modification time can be set, as archives do, and its change time cannot."""
    with instance.reading():
        return [
            (str(file), info.size, info.mtime_ns if file.root else os.stat(file.path).st_ctime_ns)
            for folder in ("matrix", "rows", "columns")
            for file, info in (instance / folder).listing()
        ]
