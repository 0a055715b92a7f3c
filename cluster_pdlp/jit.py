"""Compilation of kernels with Numba, and a cache that shards can share safely."""

import fcntl
import functools
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime (`_nrt`) a kernel cannot allocate, and threads do not fight over the
# reference counts of the arrays that they share.
_FLAGS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code on disk where that is possible.

    A kernel releases the GIL and cannot allocate: its caller passes every array in. It may call
    other compiled functions from its own folder.
    """
    dispatcher = numba.njit(**_FLAGS)(function)
    if not numba.config.DISABLE_JIT:
        with suppress(RuntimeError):  # no folder is writable, so each process compiles
            dispatcher._cache = _SharedCache(function)
    return dispatcher


def inlined(function: Function) -> Function:
    """Compile `function` into the kernels that call it. Python cannot call it."""
    return numba.njit(**_FLAGS, forceinline=True, no_cpython_wrapper=True)(function)


class _SharedCache(FunctionCache):  # type: ignore[misc]
    """Numba's on-disk cache, made safe for processes to share and quick to load.

    It takes a file lock, and its stamp covers the kernel's whole folder, so that an edit to a
    called function also makes the cached code stale.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _digest(Path(function.__code__.co_filename).parent)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # The base class first imports all of Numba's and SciPy's linear algebra. That takes half
        # a second, and only the compiler needs it.
        with suppress(OSError), self._lock():
            try:
                return self._load_overload(signature, context)
            except (AttributeError, ImportError):  # a stale entry names a type that is gone
                self.flush()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Unlocked, two processes that save different signatures can pick the same file.
        with suppress(OSError), self._lock():
            self._save_overload(signature, compiled)

    @contextmanager
    def _lock(self) -> Iterator[None]:
        with open(Path(self.cache_path, "kernels.lock"), "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield


@functools.cache
def _digest(folder: Path) -> str:
    """Hash this file and the Python sources in `folder`."""
    sources = [Path(__file__), *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
