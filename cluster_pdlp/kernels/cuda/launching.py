"""The CUDA source, and Python's values in the form that its kernels take."""

import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

THREADS, WARP = 256, 32
# Without automatic fused multiply-adds, a line's update has the same bits in every kernel.
OPTIONS = ("--std=c++17", "--fmad=false")

# The order matters: each file uses only those before it.
_FILES = """common vectors sliced packing halo halpern lag burst shifting working_set weights
statistics audit laggards adaptive rays""".split()  # noqa: SIM905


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
    return not isinstance(argument, int | float | None) and argument.dtype == np.float32


def marshalled(argument: Any) -> Any:
    """Convert a kernel's argument to eight-byte words.

    A scalar becomes one word, an array its address and length, and a tuple a struct. None counts
    as an empty array.
    """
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
    elif argument is None or not len(argument):
        yield from (0, 0)
    else:
        assert argument.flags.c_contiguous
        yield from (argument.data.ptr, len(argument))


_struct = functools.cache(np.dtype)
