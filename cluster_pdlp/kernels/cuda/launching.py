"""The CUDA source, and Python's values in the form that its kernels take."""

import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

THREADS, WARP = 256, 32
# Without contraction, a line's update has the same bits in each kernel that makes it.
OPTIONS = ("--std=c++17", "--fmad=false")

# Each uses only those before it.
_FILES = "common vectors binned halpern shifting working_set statistics adaptive rays".split()  # noqa: SIM905


@functools.cache
def source() -> str:
    """As one text, since CuPy's cache would miss a change to an included file."""
    files = (Path(__file__).with_name(f"{name}.cu") for name in _FILES)
    return "".join(f'#line 1 "{file.name}"\n{file.read_text("utf-8")}' for file in files)


def kernel_names() -> list[str]:
    return re.findall(r"^KERNEL (\w+)", source(), re.MULTILINE)


def marshalled(argument: Any) -> Any:
    """A scalar as one word, an array as its address and length, and a tuple as a struct."""
    words = tuple(_words(argument))
    if len(words) == 1:
        return np.float64(words[0]) if isinstance(words[0], float) else np.int64(words[0])
    layout = ",".join("f8" if isinstance(word, float) else "i8" for word in words)
    return np.array([words], _struct(layout))


def _words(argument: Any) -> Iterator[float]:
    if isinstance(argument, int | float):
        yield argument
    elif isinstance(argument, tuple):
        for field in argument:
            yield from _words(field)
    else:
        assert argument.flags.c_contiguous
        yield from (argument.data.ptr, len(argument))


_struct = functools.cache(np.dtype)
