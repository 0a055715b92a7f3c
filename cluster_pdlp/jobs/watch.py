"""The user's side of a running solve: the progress callback and Ctrl-C."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from cluster_pdlp.model.result import Progress

Callback = Callable[[Progress], object]


class Watch:
    """A `Monitor` for the driver."""

    def __init__(self, callback: Callback | None) -> None:
        self._callback = callback
        self._interrupted = False

    def report(self, progress: Progress) -> None:
        if self._callback:
            self._callback(progress)

    def interrupted(self) -> bool:
        return self._interrupted

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """Turn the first Ctrl-C into a request to stop. A second one aborts as usual."""
        previous = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or not callable(previous):
            yield
            return

        def handle(number: int, frame: FrameType | None) -> None:
            self._interrupted = True
            signal.signal(signal.SIGINT, previous)

        signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)
