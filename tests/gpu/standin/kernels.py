"""CUDA source, compiled with the shim for this machine's processor."""

import ctypes
import fcntl
import functools
import hashlib
import os
import re
import subprocess
from pathlib import Path

import numpy as np

from tests.gpu.standin.device import CUDADriverError, get_current_stream, machine

SHIM = Path(__file__).parents[1] / "shim.h"
CACHE = Path(__file__).parents[3] / ".pytest_cache" / "shim"
FLAGS = "-std=c++17 -O1 -shared -fPIC -fvisibility=hidden -ffp-contract=off"


class CompileException(Exception):
    pass


@functools.cache
def _library(code):
    names = re.findall(r"^(?:STEP_)?KERNEL (\w+)", code, re.M)
    text = SHIM.read_text() + code + "".join(f"EXPORT({name})\n" for name in names)
    flags = FLAGS.split()
    if "asan" in os.environ.get("LD_PRELOAD", ""):
        flags += ["-fsanitize=address", "-g1"]
    path = CACHE / f"{hashlib.sha256(f'{text}{flags}'.encode()).hexdigest()[:16]}.so"
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(path.with_suffix(".lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            command = ["g++", *flags, "-x", "c++", "-", "-o", path.with_suffix(".part")]
            plain = {**os.environ, "LD_PRELOAD": ""}
            built = subprocess.run(command, input=text, text=True, capture_output=True, env=plain)
            if built.returncode:
                raise CompileException(built.stderr)
            path.with_suffix(".part").rename(path)
    return ctypes.CDLL(str(path))


class RawModule:
    def __init__(self, code=None, *, options=()):
        assert isinstance(options, tuple)
        self._library = _library(code)

    def get_function(self, name):
        return RawKernel(name, self._library)


class RawKernel:
    def __init__(self, name, library):
        self._name = name
        self._launcher = getattr(library, f"launch_{name}")
        self._launcher.restype = ctypes.c_char_p

    def __call__(self, grid, block, args):
        """The arguments are copied now, also into a graph."""
        (blocks,), (threads,), stream = grid, block, get_current_stream()
        assert 0 < blocks < 2**31
        assert all(isinstance(word, np.generic | np.ndarray) and word.size == 1 for word in args)
        kinds = "".join(f"{word.dtype.kind}{word.dtype.itemsize}" for word in args).encode()
        words = b"".join(word.tobytes() for word in args)
        stream._add(functools.partial(self._run, blocks, threads, kinds, words), self._name)
        if not stream.is_capturing():
            stream.done  # noqa: B018

    def _run(self, blocks, threads, kinds, words):
        machine.counts[self._name] += 1
        if error := self._launcher(blocks, threads, kinds, words):
            raise CUDADriverError(f"{self._name}({kinds.decode()}): {error.decode()}")
