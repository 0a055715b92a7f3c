"""NCCL between threads. A message that has not come blocks the stream until an abort."""

import ctypes
import secrets
import threading
from collections import defaultdict, deque

from tests.gpu.standin.device import Stream, current, machine

available = True
NCCL_FLOAT32, NCCL_FLOAT64 = 7, 8
_BYTES = {NCCL_FLOAT32: 4, NCCL_FLOAT64: 8}

_worlds = {}
_group = threading.local()


class NcclError(RuntimeError):
    pass


def get_version():
    return 22800


def get_unique_id():
    return secrets.token_bytes(128)


def groupStart():
    _group.sends, _group.receives = [], []


def groupEnd():
    """Within a group, no send waits for a receive. In a graph it is one node."""
    for n, (stream, work) in enumerate(_group.sends + _group.receives):
        Stream._all[stream]._add(work, None if n else "nccl")
    del _group.sends, _group.receives


class NcclCommunicator:
    def __init__(self, ndev, commId, rank):
        assert isinstance(commId, bytes)
        assert len(commId) == 128
        world = threading.Barrier(ndev, timeout=30), defaultdict(deque), {}
        arrivals, self._mail, devices = _worlds.setdefault(commId, world)
        self._rank, self._aborted, self._met = rank, False, set()
        self._device = devices[rank] = current.devices[-1]
        arrivals.wait()
        if len(set(devices.values())) < ndev:
            raise NcclError("Duplicate GPU detected")

    def send(self, sendbuf, count, datatype, peer, stream):
        form = self._checked(count, datatype, peer, stream)

        def work():
            machine.counts["nccl"] += 1
            if not self._aborted:
                message = ctypes.string_at(sendbuf, _BYTES[datatype] * count)
                self._mail[self._rank, peer].append((form, message))

        _group.sends.append((stream, work))

    def recv(self, recvbuf, count, datatype, peer, stream):
        form = self._checked(count, datatype, peer, stream)

        def work():
            if self._aborted or not (mail := self._mail[peer, self._rank]):
                return self._aborted
            sent_as, message = mail.popleft()
            assert sent_as == form
            return ctypes.memmove(recvbuf, message, len(message))

        _group.receives.append((stream, work))

    def check_async_error(self):
        assert not self._aborted

    def abort(self):
        machine.counts["abort"] += 1
        self._aborted = True

    def _checked(self, count, datatype, peer, stream):
        """What the two ends of a message must agree on, which includes being in a graph."""
        capturing = Stream._all[stream].is_capturing()
        assert Stream._all[stream]._device == self._device == current.devices[-1]
        assert peer in self._met or not capturing, "connecting blocks"
        assert not (capturing and machine.one_process), "graphs on several GPUs can deadlock"
        self._met.add(peer)
        return count, datatype, capturing
