"""Running trials in another process, so that a crash, a hang or a CUDA error ends only one."""

import faulthandler
import multiprocessing
import os
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.gpu.findings import Finding, Outcome, Report

_SPAWN = multiprocessing.get_context("spawn")  # CUDA does not survive a fork


class Trial(NamedTuple):
    name: str
    run: Callable[[Report], None]  # which must be picklable


class Worker:
    """A process for one trial after another, whose own output goes to the file `log`.

    A trial that fails or overruns ends it, and the next trial gets a new one.
    """

    def __init__(self, log: Path) -> None:
        self._log = log
        self._process: multiprocessing.process.BaseProcess | None = None

    def run(self, trial: Trial, deadline: float, report: Report) -> None:
        """Pass the findings of `trial` to `report`, until it ends or `time.monotonic` passes."""
        if time.monotonic() >= deadline:
            report(Finding(trial.name, Outcome.UNFINISHED, detail="no time was left"))
            return
        if not self._process:
            self._start()
        failed = False
        try:
            self._pipe.send((trial, deadline))
            while finding := self._receive(deadline):
                failed |= finding.outcome is Outcome.FAILED
                report(finding)
        except TimeoutError:
            detail = f"it was ended at its deadline; {self._log} shows where it was"
            report(Finding(trial.name, Outcome.UNFINISHED, detail=detail))
            failed = True
        except (EOFError, ConnectionError):
            detail = f"its process died with code {self.close()}; see {self._log}"
            report(Finding(trial.name, Outcome.FAILED, detail=detail))
        if failed:
            self.close()

    def close(self) -> int | None:
        """End the process and its children, if there is one, and return its exit code."""
        process, self._process = self._process, None
        if not process:
            return None
        with suppress(psutil.NoSuchProcess):
            for child in psutil.Process(process.pid).children(recursive=True):
                with suppress(psutil.NoSuchProcess):
                    child.kill()
        process.kill()
        process.join(5)
        self._pipe.close()
        return process.exitcode

    def _start(self) -> None:
        self._pipe, theirs = _SPAWN.Pipe()
        self._process = _SPAWN.Process(target=_serve, args=(theirs, self._log))
        self._process.start()
        theirs.close()

    def _receive(self, deadline: float) -> Finding | None:
        if not self._pipe.poll(max(0.0, deadline - time.monotonic())):
            raise TimeoutError
        return self._pipe.recv()


def _serve(pipe: Connection, log: Path) -> None:
    """Run each trial that comes, and send its findings and then None.

    Just before a trial's deadline, the stack of each thread goes to the log.
    """
    with log.open("a") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    faulthandler.enable()
    while True:
        trial, deadline = pipe.recv()
        faulthandler.dump_traceback_later(max(0.1, deadline - time.monotonic() - 1))
        print(f"--- {trial.name}", flush=True)
        try:
            trial.run(pipe.send)
        except Exception:
            pipe.send(Finding(trial.name, Outcome.FAILED, detail=traceback.format_exc()))
        faulthandler.cancel_dump_traceback_later()
        pipe.send(None)
