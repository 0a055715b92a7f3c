"""Memory that two processes on one Linux host both map.

It is an anonymous file, so it needs no room in /dev/shm and cannot be left behind. The peer opens
it through /proc, which only a process of the same user may do.
"""

import json
import mmap
import os
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from cluster_pdlp.exchange.transport import Array


@contextmanager
def offering(size: int, host: str) -> Iterator[tuple[Array | None, bytes]]:
    """Yield zeroed memory, if it can be shared here, and a ticket that holds for the context."""
    name, memory, ticket = f"cluster-pdlp-{secrets.token_hex(16)}", None, ["", "", ""]
    with ExitStack() as stack:
        with suppress(AttributeError, OSError):
            file = os.memfd_create(name)
            stack.callback(os.close, file)
            os.ftruncate(file, size)
            memory, ticket = _mapped(file), [host, f"/proc/{os.getpid()}/fd/{file}", name]
        yield memory, json.dumps(ticket).encode()


def accept(ticket: bytes, host: str) -> Array | None:
    """Map the memory that `ticket` stands for, or return None if it is out of this host's reach."""
    offered_on, path, name = json.loads(ticket)
    try:
        # In another container, the same path may lead to any other file.
        if offered_on != host or name not in os.readlink(path):
            return None
        with open(path, "r+b", buffering=0) as file:
            return _mapped(file.fileno())
    except OSError:
        return None


def _mapped(file: int) -> Array:
    return np.frombuffer(mmap.mmap(file, 0), np.uint8)
