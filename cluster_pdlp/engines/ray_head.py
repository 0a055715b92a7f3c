"""A Ray cluster of our own on this machine, which talks to nothing but loopback.

Its head runs as a program in a session of its own. So a signal to the user's process group leaves
the shards up for a last checkpoint, and the user's process keeps its environment.
"""

import json
import math
import os
import selectors
import signal
import site
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from cluster_pdlp.model.errors import EngineError

PROGRAM = Path(__file__).with_name("ray_head_program.py")  # the script that runs the head
_USER_HOME = "CLUSTER_PDLP_USER_HOME"
_STOP_SECONDS = 30.0
_LONGEST_WAIT = 86_400.0  # seconds, as neither Ray nor the system takes every number
_RAYS_OWN_TIMEOUT = "timed out during startup"  # after 30 s, which no setting changes
# A socket's path has at most 107 bytes, and the folders that we and Ray add take up to 82.
_LONGEST_TEMPORARY_PATH = 25


@contextmanager
def running_head(cpus: int, gpus: int | None, token: str, timeout: float) -> Iterator[str]:
    """Run a head for the length of the context, and yield its address.

    Without `gpus`, Ray counts those. A head that Ray gives up on is started again until `timeout`.
    """
    timeout = min(timeout, _LONGEST_WAIT)
    deadline = time.monotonic() + timeout
    while True:
        with ExitStack() as stack:
            try:
                head, errors = stack.enter_context(_started(cpus, gpus, token, timeout))
            except OSError as error:
                raise EngineError(f"could not start Ray on this machine: {error}") from error
            address = _first_line(head, deadline - time.monotonic())
            if address:
                stack.callback(_ask_to_stop, head)
                yield address
                return
            if address is None:
                raise EngineError(
                    f"Ray did not start on this machine within {timeout:g} s; "
                    "raise startup_timeout, or use the local engine"
                )
            cause = errors.read_text(errors="replace").strip().rpartition("\n")[2]
        if _RAYS_OWN_TIMEOUT not in cause:
            raise EngineError(f"could not start Ray on this machine: {cause or 'it was killed'}")


def restore_home() -> None:
    """In a worker of such a cluster, bring back the user's home, for its cloud credentials.

    A runtime environment could do this, but would forgo the workers that Ray has started ahead.
    """
    if home := os.environ.get(_USER_HOME):
        os.environ["HOME"] = home


@contextmanager
def _started(
    cpus: int, gpus: int | None, token: str, timeout: float
) -> Iterator[tuple[subprocess.Popen[str], Path]]:
    """Yield the head's process and the file of its errors. The context leaves neither behind."""
    # Ray lets anyone write in its folders, so they lie within one that is the user's alone.
    with tempfile.TemporaryDirectory(
        prefix="pdlp-", dir=_temporary_folder(), ignore_cleanup_errors=True
    ) as home:
        # A head asks cloud metadata addresses where it runs, unless its home holds this file.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        errors = Path(home, "errors.txt")
        with errors.open("w") as file:
            head = subprocess.Popen(
                [sys.executable, "-P", PROGRAM, json.dumps([cpus, gpus, home])],
                env=os.environ | _settings(home, token, timeout),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=file,
                text=True,
                start_new_session=True,
            )
        with head:
            try:
                yield head, errors
            finally:
                if head.returncode is None:  # so the group's number is still its own
                    with suppress(ProcessLookupError):
                        os.killpg(head.pid, signal.SIGKILL)


def _first_line(head: subprocess.Popen[str], seconds: float) -> str | None:
    """The head's first line of output, which is empty if it has ended, or None if it is late."""
    assert head.stdout
    with selectors.DefaultSelector() as selector:
        selector.register(head.stdout, selectors.EVENT_READ)
        return head.stdout.readline().strip() if selector.select(seconds) else None


def _ask_to_stop(head: subprocess.Popen[str]) -> None:
    with suppress(subprocess.TimeoutExpired):
        head.communicate("\n", _STOP_SECONDS)


def _temporary_folder() -> str:
    folder = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
    return folder if len(os.fsencode(folder)) <= _LONGEST_TEMPORARY_PATH else "/tmp"


def _settings(home: str, token: str, timeout: float) -> dict[str, str]:
    return {
        "HOME": home,
        "RAY_TMPDIR": home,
        "PYTHONUSERBASE": site.getuserbase(),  # otherwise found through HOME
        # Numba chooses its cache on import, before an actor has restored the user's home.
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache"),
        _USER_HOME: str(Path.home()),
        "RAY_AUTH_TOKEN": token,
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # keeps Ray on loopback, on Linux too
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "off",
        "RAY_gcs_server_port_wait_time_s": str(math.ceil(timeout)),
        "RAY_worker_niceness": "0",  # at Ray's 15, any other busy process starves the shards
        # With no dashboard or autoscaler to read them, these only take time from the shards.
        "RAY_event_stats": "0",
        "RAY_task_events_report_interval_ms": "0",
        "RAY_raylet_report_resources_period_milliseconds": "1000",
    }
