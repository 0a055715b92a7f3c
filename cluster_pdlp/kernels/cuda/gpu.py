"""One GPU, in the place of a shard's threads."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from cluster_pdlp.kernels.cuda.installation import INSTALL, load_cupy, require_gpus
from cluster_pdlp.kernels.cuda.launching import OPTIONS, THREADS, kernel_names, marshalled, source
from cluster_pdlp.kernels.records import Record, filled, maxima
from cluster_pdlp.kernels.team import Spans, T, Team, Work
from cluster_pdlp.model.arrays import Floats, Vector
from cluster_pdlp.model.errors import EngineError, InputError

_USABLE_MEMORY = 0.9  # the rest is for CUDA's context and for NCCL
_MOST_BLOCKS = 2048  # fills the largest devices twice; threads then take several items


class _Total(NamedTuple):
    value: float = 0.0


@dataclass(frozen=True)
class _Pending:
    """A record, or a number, that is still on the device."""

    like: Any
    fields: Vector


class Gpu(Team):
    """Everything but construction happens within `active`, on one stream."""

    step_types = np.float64, np.float64

    def __init__(self, index: int) -> None:
        super().__init__(1)
        require_gpus(index + 1)
        self.xp = cupy = load_cupy()
        self._device = cupy.cuda.Device(index)
        try:
            with self._device:
                self.memory = int(_USABLE_MEMORY * self._device.mem_info[1])
                self.stream = cupy.cuda.Stream(non_blocking=True)
                self._pool = cupy.cuda.MemoryPool()  # its own, which is freed with it
                module = cupy.RawModule(code=source(), options=OPTIONS)
                # All at once, so that none is loaded during a capture.
                self._kernels = {name: module.get_function(name) for name in kernel_names()}
        except (cupy.cuda.compiler.CompileException, ImportError, OSError, RuntimeError) as error:
            raise InputError(f"GPU {index} cannot run our kernels ({error}): {INSTALL}") from error

    @contextmanager
    def active(self) -> Iterator[None]:
        cuda = self.xp.cuda
        try:
            with self._device, self.stream, cuda.using_allocator(self._pool.malloc):
                yield
                self.stream.synchronize()  # so that the driver sees the time, and any failure
        except (cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError) as error:
            raise EngineError(f"GPU {self._device.id} failed: {error}") from error

    # Kernels

    def launch(self, name: str, blocks: int, *arguments: Any) -> None:
        if blocks:
            self._kernels[name]((blocks,), (THREADS,), tuple(map(marshalled, arguments)))

    def launch_over(self, name: str, start: int, stop: int, *arguments: Any) -> None:
        self.launch(name, blocks_for(stop - start), start, stop, *arguments)

    def captured(self, work: Callable[[], None]) -> Any:
        """A graph of the launches that `work` makes, none of which has run."""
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
        blocks, kinds = max(1, blocks_for(stop - start)), maxima(empty)
        records = self.xp.empty(blocks * len(kinds))
        tally = records, sum(largest << field for field, largest in enumerate(kinds))
        self.launch(name, blocks, start, stop, *common, tally)
        if blocks == 1:
            return records
        merged = self.xp.empty(len(kinds))
        self.launch("merge_records", 1, tally, merged)
        return merged

    # Between the host and the device

    def fetch(self, answer: T) -> T:
        pending: list[Vector] = []
        _mapped(answer, lambda own: pending.append(own.fields))
        if not pending:
            return answer
        numbers = iter(self.xp.concatenate(pending).get().tolist())
        return _mapped(answer, lambda own: filled(own.like, numbers))

    def to_host(self, array: Any) -> Any:
        return array.get()

    @contextmanager
    def filling(self, vectors: Sequence[Vector]) -> Iterator[Sequence[Vector]]:
        on_host = [np.empty(len(vector)) for vector in vectors]
        yield on_host
        for vector, values in zip(vectors, on_host, strict=True):
            cast(Any, vector).set(values)
        self.stream.synchronize()


def blocks_for(threads: int) -> int:
    return min(_MOST_BLOCKS, -(-threads // THREADS))


def _mapped(answer: Any, change: Callable[[_Pending], Any]) -> Any:
    if isinstance(answer, _Pending):
        return change(answer)
    if isinstance(answer, list | tuple):
        parts = [_mapped(part, change) for part in answer]
        return getattr(answer, "_make", type(answer))(parts)
    return answer
