"""Devices, streams and graphs."""

import threading
from collections import Counter, deque
from types import SimpleNamespace

machine = SimpleNamespace(gpus=2, memory=1 << 30, live=0, fault=0, peak=0, counts=Counter())


class _Current(threading.local):
    def __init__(self):
        self.devices, self.streams = [], []


current = _Current()


class CUDARuntimeError(RuntimeError):
    pass


class CUDADriverError(RuntimeError):
    pass


def getDeviceCount():
    if not machine.gpus:
        raise CUDARuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
    return machine.gpus


def getDeviceProperties(device):
    return {"name": b"Stand-in", "totalGlobalMem": machine.memory}


def driverGetVersion():
    return 13000


def runtimeGetVersion():
    return 13000


class Device:
    def __init__(self, device=None):
        self._id = current.devices[-1] if device is None else device
        assert self._id < machine.gpus

    @property
    def id(self):
        return self._id

    @property
    def mem_info(self):
        return machine.memory - machine.live, machine.memory

    @property
    def pci_bus_id(self):
        return f"0000:{self.id:02}:00.0"

    def use(self):
        current.devices[-1:] = [self.id]

    def __enter__(self):
        current.devices.append(self.id)

    def __exit__(self, *args):
        current.devices.pop()


class Stream:
    """Its work is functions, which return False for as long as they have to wait."""

    _all = {}  # noqa: RUF012

    def __init__(self, null=False, non_blocking=False):
        assert non_blocking, "a capture would clash with the default stream"
        self._device, self._queue, self._captured = current.devices[-1], deque(), None
        self.ptr = id(self)
        self._all[self.ptr] = self

    def __enter__(self):
        assert current.devices[-1] == self._device
        current.streams.append(self)

    def __exit__(self, *args):
        current.streams.pop()

    @property
    def done(self):
        if self.is_capturing():
            raise CUDARuntimeError("operation not permitted when stream is capturing")
        while self._queue and self._queue[0]() is not False:
            self._queue.popleft()
        return not self._queue

    def synchronize(self):
        assert self.done, "this would wait for a peer with no deadline"

    def is_capturing(self):
        return self._captured is not None

    def begin_capture(self, mode=None):
        assert not self.is_capturing()
        self._captured = []

    def end_capture(self):
        work, self._captured = self._captured, None
        return Graph(work)

    def _add(self, work):
        (self._captured if self.is_capturing() else self._queue).append(work)


class Graph:
    def __init__(self, work):
        self._work = work

    def launch(self, stream=None):
        machine.counts["graph"] += 1
        stream = stream or current_stream()
        stream._queue.extend(self._work)
        stream.done  # noqa: B018


def current_stream():
    assert current.streams, "work on the default stream would not be ordered with ours"
    return current.streams[-1]


class OutOfMemoryError(MemoryError):
    pass


class MemoryPool:
    def free_all_blocks(self, stream=None):
        machine.counts["bytes left"] = machine.live


def get_default_memory_pool():
    return MemoryPool()


def streamQuery(stream):
    return machine.fault or (0 if Stream._all[stream].done else 600)


class Pinned(bytearray):
    pass


def alloc_pinned_memory(size):
    return Pinned(size)


PUBLIC = [Device, Stream, Graph, MemoryPool, alloc_pinned_memory]
RUNTIME = [CUDARuntimeError, getDeviceCount, getDeviceProperties]
RUNTIME += [streamQuery, driverGetVersion, runtimeGetVersion]
