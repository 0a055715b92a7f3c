"""A halo's exchanges in compiled code, through shared memory or ZeroMQ's sockets.

A link to a peer has a mailbox for each direction: a header of two counters, and room for one
message. If both shards see the same memory, the counters say how many messages have been posted and
taken. Otherwise each has its own copy, and a message goes from one to the other through a socket.
"""

import time
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numba import types

from cluster_pdlp.jit import inlined, kernel, span
from cluster_pdlp.kernels.threads.atomics import add, load, yield_processor
from cluster_pdlp.kernels.threads.foreign import call_socket, vector_at
from cluster_pdlp.model.arrays import Floats, Indices, Numbers

HEADER_BYTES = 256
_TAKEN = 128  # the offset of the second counter, two cache lines after the first
PIECE_BYTES = 1 << 28  # a longer message goes in pieces, as ZeroMQ counts bytes in 32 bits
ASSIGN, ADD, MAXIMUM, MINIMUM = range(4)  # how an arriving value meets the one in place

# A waiting shard spins, then offers its processor to others, and after that takes ever longer naps.
_SPINS, _YIELDING_NANOSECONDS, _LONGEST_NAP_MICROSECONDS = 2000, 2_000_000, 2000
_CLOCK = time.CLOCK_MONOTONIC
_read_clock = types.ExternalFunction("clock_gettime", types.int32(types.int32, types.int64))
_nap = types.ExternalFunction("usleep", types.int32(types.uint32))


class Watch(IntEnum):
    """The entries of the vector through which a transport steers and follows these kernels."""

    CANCELLED = 0
    PATIENCE = 1  # in nanoseconds
    SEND, RECEIVE = 2, 3  # the addresses of zmq_send and zmq_recv
    WAITED = 4  # in nanoseconds
    BYTES_SENT = 5
    FAILED_PEER = 6  # 1 more than the rank with which an exchange has failed
    SECONDS, NANOSECONDS = 7, 8  # scratch for the clock


class Links(NamedTuple):
    """A shard's links to the owners of its ghosts, or to its lines' ghosts, in order of rank."""

    peers: Indices
    sockets: Indices  # zero where memory is shared
    outboxes: Indices  # their addresses
    inboxes: Indices
    starts: Indices  # link k carries the entries at positions[starts[k] : starts[k + 1]]
    positions: Numbers


@kernel
def post(links: Links, vector: Floats, watch: Indices) -> bool:
    """Send each link's entries of `vector`, and return whether that succeeded."""
    for link in range(len(links.peers)):
        positions = links.positions[links.starts[link] : links.starts[link + 1]]
        box, socket = links.outboxes[link], links.sockets[link]
        posted, taken = vector_at(box, watch, 1), vector_at(box + _TAKEN, watch, 1)
        if not (socket or _await_count(taken, load(posted), watch)):
            return _failed(links.peers[link], watch)
        message = vector_at(box + HEADER_BYTES, vector, len(positions))
        for k in span(0, len(positions)):
            message[k] = vector[positions[k]]
        if socket and not _transfer(watch[Watch.SEND], socket, message, watch):
            return _failed(links.peers[link], watch)
        add(posted, 1)
        watch[Watch.BYTES_SENT] += message.nbytes
    return True


@kernel
def collect(links: Links, vector: Floats, mode: int, watch: Indices) -> bool:
    """Combine each link's next message into `vector`, and return whether all have come."""
    for link in range(len(links.peers)):
        positions = links.positions[links.starts[link] : links.starts[link + 1]]
        box, socket = links.inboxes[link], links.sockets[link]
        posted, taken = vector_at(box, watch, 1), vector_at(box + _TAKEN, watch, 1)
        message = vector_at(box + HEADER_BYTES, vector, len(positions))
        if not (
            _transfer(watch[Watch.RECEIVE], socket, message, watch)
            if socket
            else _await_count(posted, load(taken) + 1, watch)
        ):
            return _failed(links.peers[link], watch)
        for k in span(0, len(positions)):
            vector[positions[k]] = _combined(mode, vector[positions[k]], message[k])
        add(taken, 1)
    return True


@inlined
def _combined(mode: int, held: float, arrived: float) -> float:
    if mode == ASSIGN:
        return arrived
    if mode == ADD:
        return held + arrived
    return np.maximum(held, arrived) if mode == MAXIMUM else np.minimum(held, arrived)


@inlined
def _await_count(counter: Indices, count: int, watch: Indices) -> bool:
    """Wait until a peer has raised `counter` to `count`, and return False on giving up."""
    for _ in range(_SPINS):
        if load(counter) >= count:
            return True
    started, waited = _now(watch), 0
    while load(counter) < count:
        if _gives_up(waited, watch):
            return False
        if waited < _YIELDING_NANOSECONDS:
            yield_processor()
        else:
            _nap(min(waited // 50_000, _LONGEST_NAP_MICROSECONDS))
        waited = _now(watch) - started
    watch[Watch.WAITED] += waited
    return True


@inlined
def _transfer(function: int, socket: int, message: Floats, watch: Indices) -> bool:
    """Send or receive `message`, and return False on giving up or at a wrong length.

    The socket's own timeout makes a call fail soon, so that a cancellation is seen.
    """
    started, address, left = _now(watch), np.int64(message.ctypes.data), message.nbytes
    while left:
        size = min(PIECE_BYTES, left)
        moved = call_socket(function, socket, address, size)
        if moved == size:
            address, left = address + size, left - size
        elif moved >= 0 or _gives_up(_now(watch) - started, watch):
            return False
    watch[Watch.WAITED] += _now(watch) - started
    return True


@inlined
def _gives_up(waited: int, watch: Indices) -> bool:
    return load(watch[Watch.CANCELLED.value :]) != 0 or waited > watch[Watch.PATIENCE]


@inlined
def _failed(peer: int, watch: Indices) -> bool:
    watch[Watch.FAILED_PEER] = peer + 1
    return False


@inlined
def _now(watch: Indices) -> int:
    _read_clock(_CLOCK, np.int64(watch[Watch.SECONDS.value :].ctypes.data))
    return watch[Watch.SECONDS] * 1_000_000_000 + watch[Watch.NANOSECONDS]
