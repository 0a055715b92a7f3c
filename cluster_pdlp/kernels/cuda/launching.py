"""The CUDA source, and Python's values in the form that its kernels take."""

import functools
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

THREADS, WARP = 256, 32
# Without automatic fused multiply-adds, a line's update has the same bits in every kernel.
OPTIONS = ("--std=c++17", "--fmad=false")
_SCALAR, _SINGLE = (int, float), np.dtype(np.float32)

# The order matters: each file uses only those before it.
_FILES = """common vectors sliced packing halo halpern lag burst shifting working_set weights
statistics audit laggards adaptive rays metric fronts""".split()  # noqa: SIM905


@functools.cache
def source(single: bool) -> str:
    """Join all CUDA files into one text, as CuPy's cache would miss an edit to an included file.

    Its steps are in `single` precision, or else in double.
    """
    files = (Path(__file__).with_name(f"{name}.cu") for name in _FILES)
    texts = (f'#line 1 "{file.name}"\n{file.read_text("utf-8")}' for file in files)
    return f"using Real = {'float' if single else 'double'};\n{''.join(texts)}"


def kernel_names() -> list[str]:
    return re.findall(r"^(?:STEP_)?KERNEL (\w+)", source(False), re.MULTILINE)


def is_single(argument: Any) -> bool:
    """Whether a kernel's argument has an array in single precision."""
    if isinstance(argument, tuple):
        return any(map(is_single, argument))
    return hasattr(argument, "dtype") and argument.dtype == _SINGLE


def marshalled(argument: Any) -> Any:
    """Convert a kernel's argument to eight-byte words.

    A scalar becomes one word, an array its address and length, and a tuple a struct. None counts
    as an empty array.
    """
    if isinstance(argument, _SCALAR):
        return np.float64(argument) if isinstance(argument, float) else np.int64(argument)
    # A struct has no named fields, as CuPy would describe each of them at every launch.
    words = _words(argument)
    return np.frombuffer(words, _opaque(len(words)))


def _words(argument: Any) -> bytes:
    if isinstance(argument, tuple):
        return b"".join(map(_words, argument))
    if isinstance(argument, _SCALAR):
        return struct.pack("d" if isinstance(argument, float) else "q", argument)
    if argument is None or not (length := len(argument)):
        return bytes(16)
    assert argument.flags.c_contiguous
    return struct.pack("qq", argument.data.ptr, length)


@functools.cache
def _opaque(size: int) -> np.dtype[np.void]:
    return np.dtype((np.void, size))
