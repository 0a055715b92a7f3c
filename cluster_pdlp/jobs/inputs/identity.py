"""Telling whether an input is the one that a job began with, without loading it on a cluster."""

import hashlib
import os
import time
from typing import NamedTuple, cast

from cluster_pdlp.formats.inputs import AnyInstance
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.loading.fingerprint import names_fingerprint, share_fingerprint
from cluster_pdlp.loading.name_hashes import StoredHashes, hashes_in_memory, stored_hashes
from cluster_pdlp.model.arrays import Indices
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import KINDS, Kind, Slice

QUICK_NONZEROS = 30_000_000  # a few seconds of reading
SETTLED_SECONDS = 2.0  # the least age of a stamped file, as object storage gives whole seconds


class Fingerprint(NamedTuple):
    """What tells a problem from others of its sizes, in the form that a job stores."""

    numbers: str
    names: dict[Kind, str]


def as_stored(fingerprint: int) -> str:
    """A sum of hashes in the form that a job stores."""
    return f"sum64:{fingerprint % 2**64:016x}"


NO_NAMES = as_stored(0)


def quick_fingerprint(instance: AnyInstance) -> Fingerprint | None:
    """The instance's fingerprint, or None if this process would take long to read it."""
    if isinstance(instance, MemoryInstance) or instance.header.totals.nonzeros <= QUICK_NONZEROS:
        (share,) = instance.shares(1)
        return Fingerprint(as_stored(share_fingerprint(instance.header, share)), names_of(instance))
    return None


def names_of(instance: AnyInstance) -> dict[Kind, str]:
    """The fingerprints of the names of the rows and of the columns. Stored names are streamed."""
    if isinstance(instance, MemoryInstance):
        return {kind: of_names(hashes_in_memory(instance.names(kind))) for kind in KINDS}
    return {kind: of_names(stored_hashes(table)) for kind, table in instance.tables.items()}


def of_names(hashes: Slice | StoredHashes | None) -> str:
    """The fingerprint of the names that have these `hashes`."""
    batches = hashes.batches() if hashes else ()
    terms = (names_fingerprint(ids, cast(Indices, field)) for ids, (field,) in batches)
    return as_stored(sum(terms))


def stamp(instance: AnyInstance) -> str | None:
    """A digest of a large instance's file names, sizes and times, or None for a small one."""
    if isinstance(instance, MemoryInstance) or instance.header.totals.nonzeros <= QUICK_NONZEROS:
        return None
    files = file_times(instance.path)
    if time.time() - max(changed for _, _, changed in files) / 1e9 < SETTLED_SECONDS:
        time.sleep(SETTLED_SECONDS)  # or a later change could leave the time as it is
    return hashlib.sha256(repr(files).encode()).hexdigest()


def file_times(instance: StoragePath) -> list[tuple[str, int, int]]:
    """Each file's name, size and time. Locally that is the change time, which no tool can set."""
    from cluster_pdlp.formats.parquet.instance import ALL_FOLDERS  # slow to import

    with instance.reading():
        return [
            (str(file), info.size, info.mtime_ns if file.root else os.stat(file.path).st_ctime_ns)
            for folder in ALL_FOLDERS
            for file, info in (instance / folder).listing()
        ]
