"""Progress on stderr: a live table on a terminal, and plain lines anywhere else."""

import logging
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from cluster_pdlp.jit import NOTICE
from cluster_pdlp.jobs.monitor import LOGGER, Callback
from cluster_pdlp.model.packages import missing
from cluster_pdlp.model.result import Progress

if TYPE_CHECKING:
    from rich.console import RenderableType

_WIDTHS = {
    "iteration": 9,
    "seconds": 8,
    "objective": 13,
    "dual obj.": 13,
    "primal": 7,
    "dual": 7,
    "gap": 7,
    "it/s": 7,
}
_SHORTEST_PAUSE, _LONGEST_PAUSE = 1.0, 60.0
_LIVE_ROWS = 8


class _ProgressLines:
    """The choice and format of progress lines: one a second at first, and one a minute at last."""

    def __init__(self) -> None:
        self.shown: Progress | None = None
        self.latest: Progress | None = None

    def due(self, progress: Progress) -> bool:
        """Record `progress` as the latest check, and tell whether it is time to show a line."""
        self.latest = progress
        if self.shown is None or progress.iteration < self.shown.iteration:
            return True
        pause = min(max(_SHORTEST_PAUSE, self.shown.seconds / 10), _LONGEST_PAUSE)
        return progress.seconds - self.shown.seconds >= pause

    def line(self, progress: Progress) -> str:
        rate = ""
        if self.shown and progress.seconds > self.shown.seconds:
            steps = progress.iteration - self.shown.iteration
            speed = steps / (progress.seconds - self.shown.seconds)
            rate = f"{speed:.0f}" if speed >= 100 else f"{speed:.3g}"
        errors = progress.primal_residual, progress.dual_residual, progress.gap
        return _aligned(
            str(progress.iteration),
            f"{progress.seconds:.1f}",
            f"{progress.objective:.6e}",
            f"{progress.dual_objective:.6e}",
            *(f"{error:.1e}" for error in errors),
            rate,
        )

    def take(self, progress: Progress) -> str:
        """Format the line for `progress`, and record it as shown."""
        line, self.shown = self.line(progress), progress
        return line

    def unshown(self) -> list[str]:
        """Return the line of the latest check, unless that has been shown."""
        return [self.line(self.latest)] if self.latest and self.latest is not self.shown else []


def _aligned(*cells: str) -> str:
    return " ".join(cell.rjust(width) for cell, width in zip(cells, _WIDTHS.values(), strict=True))


class _Notices(logging.Handler):
    """A logging handler that prints the job's notices and warnings on stderr."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr)


@contextmanager
def showing_progress(quiet: bool) -> Iterator[Callback | None]:
    """Yield a callback that shows progress on stderr, or None if `quiet`.

    Notices, such as that a job is resumed, are shown even if `quiet`, but compiling is progress.
    """
    with ExitStack() as stack:
        stack.callback(LOGGER.setLevel, LOGGER.level)
        LOGGER.setLevel(logging.INFO)
        LOGGER.addHandler(notices := _Notices())
        stack.callback(LOGGER.removeHandler, notices)
        notices.addFilter(lambda record: not (quiet and record.msg == NOTICE))
        display = _live if sys.stderr.isatty() and not missing("rich") else _plain
        yield None if quiet else stack.enter_context(display())


@contextmanager
def _plain() -> Iterator[Callback]:
    log = _ProgressLines()

    def show(progress: Progress) -> None:
        if log.shown is None:
            print(_aligned(*_WIDTHS), file=sys.stderr)
        if log.due(progress):
            print(log.take(progress), file=sys.stderr)

    yield show
    for line in log.unshown():
        print(line, file=sys.stderr)


@contextmanager
def _live() -> Iterator[Callback]:
    from rich.console import Console, Group
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    log, history = _ProgressLines(), deque[str](maxlen=_LIVE_ROWS)
    loading, solving = Spinner("dots", "loading"), Spinner("dots", "Ctrl-C keeps the best point")
    running = True

    def render() -> "RenderableType":
        if log.latest is None:
            return loading if running else Group()
        heading = Text(_aligned(*_WIDTHS), "bold", no_wrap=True)
        lines = [Text(line, no_wrap=True) for line in [*history, *log.unshown()]]
        return Group(heading, *lines, *([solving] if running else []))

    def show(progress: Progress) -> None:
        if log.due(progress):
            history.append(log.take(progress))

    with Live(console=Console(stderr=True), get_renderable=render, redirect_stdout=False):
        try:
            yield show
        finally:
            running = False
