"""The lifetimes of processes: children that end with their parent, and whether one has ended."""

import fcntl
import os
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import PIPE, Popen, TimeoutExpired
from typing import IO, Any

_SAME_START_SECONDS = 2.0  # a stored start may have been rounded, or taken from another clock
_POLL_SECONDS = 0.1


def run_python(
    name: str,
    arguments: Sequence[str],
    write_input: Callable[[IO[bytes]], object],
    failure: type[Exception],
    stopped: Callable[[], object] = lambda: False,
    env: Mapping[str, str] | None = None,
) -> bytes:
    """Run a new Python with `arguments`, and return its output.

    Raises `failure` if the process, which messages call `name`, fails, or once `stopped()` is true.
    """
    command = [sys.executable, "-P", *arguments]
    try:
        with tempfile.TemporaryFile() as request:
            write_input(request)
            request.seek(0)
            with _tethered(command, stdin=request, env=env) as child:
                while child.returncode is None:
                    with suppress(TimeoutExpired):
                        output, complaints = child.communicate(timeout=_POLL_SECONDS)
                    if child.returncode != 0 and stopped():
                        raise failure("it was stopped")
    except OSError as error:
        raise failure(
            f"{name} could not be started, or its input written to TMPDIR ({error})"
        ) from error
    if child.returncode:
        cause = complaints.decode(errors="replace").strip().rpartition("\n")[2]
        ending = f"{name} ended with code {child.returncode}"
        raise failure(f"{ending} ({cause})" if cause else ending)
    return output


@contextmanager
def _tethered(command: Sequence[str], **settings: Any) -> Iterator[Popen[bytes]]:
    """Run `command` with `Popen`'s `settings`, until the context ends or this process is killed.

    A child inside a library that keeps the GIL cannot watch its parent. So it holds one end of a
    pipe, and when the parent's end closes, Linux sends it SIGIO, which ends it.
    """
    theirs, ours = os.pipe()
    with (
        open(theirs, "rb"),
        open(ours, "wb"),
        Popen(command, stdout=PIPE, stderr=PIPE, pass_fds=[theirs], **settings) as child,
    ):
        try:
            fcntl.fcntl(theirs, fcntl.F_SETOWN, child.pid)
            fcntl.fcntl(theirs, fcntl.F_SETFL, os.O_ASYNC)
            yield child
        finally:
            child.kill()


def pid_namespace() -> str:
    """Name the boot and the container in which a process's number has its meaning, if known."""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot}:{os.stat('/proc/self/ns/pid').st_ino}"
    return ""


def start_of(pid: int) -> float | None:
    """The seconds after boot at which a process started, or None if it has ended or is hidden."""
    with suppress(OSError):
        state, *fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        if state != b"Z":
            return int(fields[18]) / os.sysconf("SC_CLK_TCK")  # `starttime` in proc_pid_stat(5)
    return None


def has_ended(pid: int, started: float) -> bool | None:
    """Whether a process in our `pid_namespace` has ended, or None if that cannot be told."""
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return True
    except (PermissionError, OverflowError):  # another user's process may be hidden
        if start_of(pid) is None:
            return None
    start = start_of(pid)
    return start is None or abs(start - started) > _SAME_START_SECONDS
