"""Keeping the time for which CuPy compiles out of a solve's clock."""

from typing import Any

from cluster_pdlp.jit import COMPILE_TIMER

# CuPy calls this function for each kernel that its cache lacks, its own and ours alike. It has no
# public hook for that, so a test holds the name to the installed CuPy.
_COMPILE = "_compile_using_nvrtc_no_warning"


def time_compiling(cupy: Any) -> None:
    """Count all that `cupy` compiles from now on towards this process's `COMPILE_TIMER`."""
    compiler = cupy.cuda.compiler
    function = getattr(compiler, _COMPILE, None)
    if function and not hasattr(function, "__wrapped__"):
        setattr(compiler, _COMPILE, COMPILE_TIMER.timing()(function))
