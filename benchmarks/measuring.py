"""The time of a call, and the memory of processes."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import psutil


def seconds_of(function: Callable, *arguments: object) -> float:
    started = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - started


def peak_bytes(*_: object) -> int:
    """The most memory that the calling process has held. A shard or a driver can run this."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def resident_bytes(processes: Iterable[psutil.Process]) -> int:
    """The memory that `processes` hold now. Shared pages count in each, so this errs upwards."""
    total = 0
    for process in processes:
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total
