"""One GPU as a shard's device."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from cluster_pdlp.kernels.cuda.compiling import time_compiling
from cluster_pdlp.kernels.cuda.installation import INSTALL, load_cupy, require_gpus
from cluster_pdlp.kernels.cuda.launching import (
    OPTIONS,
    THREADS,
    is_single,
    kernel_names,
    marshalled,
    source,
)
from cluster_pdlp.kernels.device import Device, Spans, T, Work
from cluster_pdlp.kernels.records import Record, filled, maxima
from cluster_pdlp.model.arrays import Floats, Vector
from cluster_pdlp.model.errors import EngineError, InputError, TooLargeError

_USABLE_MEMORY = 0.9  # the rest is for CUDA's context, its graphs and NCCL
MOST_BLOCKS = 2048  # fills the largest devices twice; threads then take several items


class _Total(NamedTuple):
    """The record of a reduction to a single sum."""

    value: float = 0.0


@dataclass(frozen=True)
class _Pending:
    """A reduction's result, a record or a number, that stays on the device until it is fetched."""

    like: Any  # a value of the type that it will have on the host
    fields: Vector


class Gpu(Device):
    """A device that runs each kernel's CUDA twin on one GPU, and makes CuPy's arrays.

    All work must be done within `active`. It goes to one stream, unless it is a `branch`.
    """

    def __init__(self, index: int) -> None:
        require_gpus(index + 1)
        self.xp = cupy = load_cupy()
        time_compiling(cupy)
        self.index = index
        self.warnings: dict[str, str] = {}  # for the user, by what this shard has had to do without
        with self._current():
            self.memory = int(_USABLE_MEMORY * cupy.cuda.Device().mem_info[1])
            self.stream, self._side = (cupy.cuda.Stream(non_blocking=True) for _ in range(2))
            self._fork, self._join = (cupy.cuda.Event(disable_timing=True) for _ in range(2))
            self._kernels = {single: self._compiled(single) for single in (False, True)}

    @contextmanager
    def active(self) -> Iterator[None]:
        with self._current(), self.stream:
            yield
            self.stream.synchronize()  # so that the driver sees the time, and any failure

    def close(self) -> None:
        with suppress(EngineError), self._current():
            self._trim_pool()

    def _trim_pool(self) -> None:
        """Hand the memory of freed arrays back from CuPy's pool to the device."""
        self.xp.get_default_memory_pool().free_all_blocks(self.stream)

    @contextmanager
    def _current(self) -> Iterator[None]:
        """Make this GPU the thread's current one, and turn CUDA's errors into ours.

        Only the main thread, which is the user's, returns to its previous GPU afterwards, as doing
        so creates a context there.
        """
        cuda, on_main_thread = self.xp.cuda, threading.current_thread() is threading.main_thread()
        try:
            with (
                cuda.Device(self.index)
                if on_main_thread
                else nullcontext(cuda.Device(self.index).use())
            ):
                yield
        except MemoryError as error:
            in_a_sort = "bad_alloc" in str(error)  # Thrust's way to say it
            if not (in_a_sort or isinstance(error, cuda.memory.OutOfMemoryError)):
                raise
            raise TooLargeError(
                f"GPU {self.index} is full ({error}). If others use it too, set memory_limit to "
                "what they leave; or else use more GPUs"
            ) from None
        except self.failures as error:
            raise EngineError(f"GPU {self.index} failed: {error}") from error

    @property
    def failures(self) -> tuple[type[Exception], ...]:
        """The exceptions that CuPy raises for CUDA's errors."""
        return self.xp.cuda.runtime.CUDARuntimeError, self.xp.cuda.driver.CUDADriverError

    def _compiled(self, single: bool) -> dict[str, Any]:
        """Compile and load all kernels at once, so that none is loaded during a graph's capture."""
        try:
            module = self.xp.RawModule(code=source(single), options=OPTIONS)
            return {name: module.get_function(name) for name in kernel_names()}
        except self.failures:
            raise
        except (
            self.xp.cuda.compiler.CompileException,
            ImportError,
            OSError,
            RuntimeError,
        ) as error:
            cause = f"the kernels do not compile for GPU {self.index} ({error})"
            raise InputError(f"{cause}: {INSTALL}") from error

    # Kernels

    def launch(self, name: str, blocks: int, *arguments: Any) -> None:
        """Launch the kernel `name` in its arrays' precision, on `blocks` blocks, if any."""
        if blocks:
            kernel = self._kernels[is_single(arguments)][name]
            kernel((blocks,), (THREADS,), tuple(map(marshalled, arguments)))

    def launch_over(self, name: str, start: int, stop: int, *arguments: Any) -> None:
        """Launch the kernel `name` on the items from `start` to `stop`."""
        self.launch(name, blocks_for(stop - start), start, stop, *arguments)

    @contextmanager
    def branch(self, work: Callable[[], None]) -> Iterator[Callable[[], None]]:
        """Yield a function that launches `work`, to run beside all that the context launches."""

        def launch() -> None:
            with self._side:
                work()

        self._side.wait_event(self.stream.record(self._fork))
        try:
            yield launch
        finally:
            self.stream.wait_event(self._side.record(self._join))

    def captured(self, work: Callable[[], None]) -> Any:
        """Record the launches that `work` makes as a CUDA graph, without running them."""
        free, total = self.xp.cuda.Device().mem_info
        if free < (total - self.memory) / 2:  # a graph takes its memory outside CuPy's pool
            self._trim_pool()
        self.stream.begin_capture()
        try:
            work()
        finally:
            graph = self.stream.end_capture()
        return graph

    def spans(self, start: int, stop: int, work: Work | None = None) -> Spans:
        return [(start, stop)] if stop > start else []

    def run(
        self, kernel: Callable[..., T], tasks: Sequence[tuple[Any, ...]], *common: Any
    ) -> list[T]:
        for task in tasks:
            self.launch_over(kernel.__name__, *task, *common)
        return []

    def reduce(
        self, empty: Record, kernel: Callable[..., Record], spans: Spans, *common: Any
    ) -> Record:
        if not spans:
            return empty
        return cast(Record, _Pending(empty, self._tally(empty, kernel.__name__, *spans[0], common)))

    def inner(self, a: Floats, b: Floats) -> float:
        return cast(float, _Pending(0.0, self._tally(_Total(), "inner", 0, len(a), (a, b))))

    def _tally(self, empty: Record, name: str, start: int, stop: int, common: Any) -> Vector:
        """Launch the reducing kernel `name`, and return its merged record as a device vector."""
        blocks, is_maximum = max(1, blocks_for(stop - start)), maxima(empty)
        records = self.xp.empty(blocks * len(is_maximum))
        tally = records, sum(largest << field for field, largest in enumerate(is_maximum))
        self.launch(name, blocks, start, stop, *common, tally)
        if blocks == 1:
            return records
        merged = self.xp.empty(len(is_maximum))
        self.launch("merge_records", 1, tally, merged)
        return merged

    # Between the host and the device

    def fetch(self, answer: T) -> T:
        pending: list[Vector] = []
        _mapped(answer, lambda result: pending.append(result.fields))
        if not pending:
            return answer
        numbers = iter(self.xp.concatenate(pending).get().tolist())
        return _mapped(answer, lambda result: filled(result.like, numbers))

    def upload(self, array: Any) -> Any:
        """Copy a host vector to the GPU. CuPy's `asarray` would keep a pinned copy on the host."""
        uploaded = self.xp.empty(len(array), array.dtype)
        uploaded.set(array)
        self.stream.synchronize()
        return uploaded

    def to_host(self, array: Any) -> Any:
        return array.get()

    @contextmanager
    def filling(self, vectors: Sequence[Floats]) -> Iterator[Sequence[Floats]]:
        on_host = [np.empty(len(vector), vector.dtype) for vector in vectors]
        yield on_host
        for vector, values in zip(vectors, on_host, strict=True):
            cast(Any, vector).set(values)
        self.stream.synchronize()


def blocks_for(threads: int) -> int:
    """How many blocks of threads to launch for `threads` threads, up to the grid's limit."""
    return min(MOST_BLOCKS, -(-threads // THREADS))


def _mapped(answer: Any, change: Callable[[_Pending], Any]) -> Any:
    """Return `answer` with `change` applied to each `_Pending` in its nested tuples and lists."""
    if isinstance(answer, _Pending):
        return change(answer)
    if isinstance(answer, list | tuple):
        parts = [_mapped(part, change) for part in answer]
        return getattr(answer, "_make", type(answer))(parts)
    return answer
