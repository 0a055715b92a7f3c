"""NCCL between threads. A message that has not come blocks the stream until an abort."""

import ctypes
import secrets
import threading
from collections import defaultdict, deque

from tests.gpu.standin.device import Stream, current, machine

available = True
NCCL_FLOAT64 = 8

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
    """Within a group, no send waits for a receive."""
    for stream, work in _group.sends + _group.receives:
        Stream._all[stream]._add(work)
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
        def work():
            machine.counts["nccl"] += 1
            if not self._aborted:
                self._mail[self._rank, peer].append(ctypes.string_at(sendbuf, 8 * count))

        _group.sends.append((self._checked(datatype, peer, stream), work))

    def recv(self, recvbuf, count, datatype, peer, stream):
        def work():
            if self._aborted or not (mail := self._mail[peer, self._rank]):
                return self._aborted
            assert len(mail[0]) == 8 * count
            return ctypes.memmove(recvbuf, mail.popleft(), 8 * count)

        _group.receives.append((self._checked(datatype, peer, stream), work))

    def check_async_error(self):
        assert not self._aborted

    def abort(self):
        machine.counts["abort"] += 1
        self._aborted = True

    def _checked(self, datatype, peer, stream):
        assert datatype == NCCL_FLOAT64
        assert Stream._all[stream]._device == self._device == current.devices[-1]
        assert peer in self._met or not Stream._all[stream].is_capturing(), "connecting blocks"
        self._met.add(peer)
        return stream
