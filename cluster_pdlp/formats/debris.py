"""Drafts and temporary folders, named so that a later process can clear up after a killed one."""

import functools
import hashlib
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from cluster_pdlp.processes import has_ended, pid_namespace, start_of

# The machine, the process's number and its start, and digits that tell its files apart.
SIGNATURE = r"([0-9a-f]{12})-(\d+)-(\d+)-[0-9a-f]{8}"

_SCRATCH_PREFIX = "cluster-pdlp-"


def signature() -> str:
    """Make a new part of a file's name, which tells that this process owns the file."""
    started = round(start_of(os.getpid()) or 0)
    return f"{machine_name()}-{os.getpid()}-{started}-{secrets.token_hex(4)}"


def owner_has_ended(name: str) -> bool | None:
    """Whether the process that signed `name` has ended, or None if this machine cannot tell."""
    signed = re.search(SIGNATURE, name)
    if not signed or signed[1] != machine_name():
        return None
    return has_ended(int(signed[2]), int(signed[3]))


def sweep(folder: str, pattern: str) -> None:
    """Remove the files and folders in `folder` that match `pattern`, if their owners have ended."""
    with suppress(OSError):
        for name in os.listdir(folder):
            if re.fullmatch(pattern, name) and owner_has_ended(name):
                shutil.rmtree(os.path.join(folder, name), ignore_errors=True)
                with suppress(OSError):
                    os.remove(os.path.join(folder, name))


@contextmanager
def scratch_folder() -> Iterator[str]:
    """Make a temporary folder for the context, and remove those that killed processes left."""
    sweep(tempfile.gettempdir(), rf"{_SCRATCH_PREFIX}{SIGNATURE}-\w+")
    with tempfile.TemporaryDirectory(prefix=f"{_SCRATCH_PREFIX}{signature()}-") as folder:
        yield folder


@functools.cache
def machine_name() -> str:
    """A short name for the `pid_namespace`. An unknown one is taken for no other process's."""
    space = pid_namespace()
    return hashlib.sha256(space.encode()).hexdigest()[:12] if space else secrets.token_hex(6)
