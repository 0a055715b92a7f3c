"""Devices, streams and graphs."""

import threading
from collections import Counter, deque
from types import SimpleNamespace

machine = SimpleNamespace(gpus=2, memory=1 << 30, live=0, fault=0, peak=0, counts=Counter())
machine.cached = 0  # bytes of freed arrays that the pool keeps from the device
machine.fragmented = 0  # bytes of the memory that the pool cannot hand out
machine.one_process = True  # or else each thread stands for a process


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
        return machine.memory - machine.live - machine.cached, machine.memory

    @property
    def pci_bus_id(self):
        return f"0000:{self.id:02}:00.0"

    def use(self):
        current.devices[-1:] = [self.id]

    def __enter__(self):
        current.devices.append(self.id)

    def __exit__(self, *args):
        current.devices.pop()


class Event:
    def __init__(self, block=False, disable_timing=False):
        self._stream = self._capture = self._mark = None


class Stream:
    """Its work is functions, which return False for as long as they have to wait.

    A branch runs as early as it can when launched directly, and as late as it can in a graph.
    """

    _all = {}  # noqa: RUF012

    def __init__(self, null=False, non_blocking=False):
        assert non_blocking, "a capture would clash with the default stream"
        self._device, self._queue, self._capture = current.devices[-1], deque(), None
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
        return self._run_until(lambda: not self._queue)

    def _run_until(self, reached):
        while not reached() and self._queue[0]() is not False:
            self._queue.popleft()
        return reached()

    def synchronize(self):
        assert self.done, "this would wait for a peer with no deadline"

    def record(self, event=None):
        def action():
            mark = event._mark = SimpleNamespace(stream=self, passed=False)
            self._queue.append(lambda: setattr(mark, "passed", True))

        event._stream, event._capture = self, self._capture
        self._issue(action)
        return event

    def wait_event(self, event):
        def action():
            mark = event._mark
            self._queue.append(lambda: mark.stream._run_until(lambda: mark.passed))

        if graph := event._capture:
            if self._capture:  # the end of a branch
                graph._branches.remove(event._stream)
                event._stream._capture = None
            else:
                self._capture = graph
                graph._branches.add(self)
        elif self._capture:
            raise CUDARuntimeError("dependency created on uncaptured work in another stream")
        self._issue(action)

    def is_capturing(self):
        return self._capture is not None

    def begin_capture(self, mode=None):
        assert not self.is_capturing()
        self._capture = Graph(self)

    def end_capture(self):
        graph, self._capture = self._capture, None
        if graph._branches:
            raise CUDARuntimeError("capturing stream has unjoined work")
        return graph

    def _add(self, work, node=None):
        """Queue `work`. In a graph it begins a `node` of that name, if it has one."""
        if self._capture and node:
            self._capture._nodes.append((node, self in self._capture._branches))
        self._issue(lambda: self._queue.append(work))

    def _issue(self, action):
        if self._capture:
            self._capture._actions.append(action)
        else:
            action()


class Graph:
    def __init__(self, stream):
        self._stream, self._actions, self._branches = stream, [], set()
        self._nodes = []  # each one's name, and whether it is on a branch

    def launch(self, stream=None):
        machine.counts["graph"] += 1
        assert (stream or get_current_stream()) is self._stream
        for action in self._actions:
            action()
        self._stream.done  # noqa: B018


def get_current_stream():
    assert current.streams, "work on the default stream would not be ordered with ours"
    return current.streams[-1]


class OutOfMemoryError(MemoryError):
    pass


class MemoryPool:
    def free_all_blocks(self, stream=None):
        machine.counts["bytes left"], machine.cached = machine.live, 0


def get_default_memory_pool():
    return MemoryPool()


def set_allocator(allocator=None):
    """The stand-in has no pool to switch off."""


def streamQuery(stream):
    """CuPy keeps the GIL in this call, while another GPU's thread may hold a lock of CUDA's."""
    if not machine.fault and Stream._all[stream].done:
        return 0
    assert not machine.one_process, "waiting for another GPU of this process can deadlock"
    return machine.fault or 600


class Pinned(bytearray):
    pass


def alloc_pinned_memory(size):
    return Pinned(size)


PUBLIC = [Device, Event, Stream, Graph, MemoryPool, alloc_pinned_memory, get_current_stream]
RUNTIME = [CUDARuntimeError, getDeviceCount, getDeviceProperties]
RUNTIME += [streamQuery, driverGetVersion, runtimeGetVersion]
