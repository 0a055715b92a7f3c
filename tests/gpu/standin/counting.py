"""Counting what a product's kernels load, as a GPU's warps would ask for it."""

import ctypes
from contextlib import contextmanager
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from tests.gpu.standin import kernels

WARP, SECTOR = 32, 32
LOAD = np.dtype([(name, np.uint32) for name in ("block", "thread", "array", "offset")])


class Counts(NamedTuple):
    lanes: float  # the entries, over the lanes of all warps' loads of an index
    sectors: float  # the bytes of the sectors loaded for the matrix, over those of its entries
    imbalance: float  # the loads of the busiest block, over the mean block's


def instrumented():
    """The context in which a `Gpu` must be made, for its loads to be counted."""
    return patch.object(kernels, "COUNTING", True)


def count_product(product, indices, values, tables, vectors, entries):
    """Count the loads of `product()`, whose matrix has `entries` and these further `tables`.

    The n-th loads that the lanes of a warp make from one array are one request. No cache is
    assumed, so each request counts all the sectors that it touches.
    """
    arrays = [array._host for array in (indices, values, *tables, *vectors)]
    with _launches_logged(arrays, room=8 * (len(indices) + sum(map(len, vectors))) + 10**6) as logs:
        product()
    requests = sectors = 0
    for log in logs:
        for number, array in enumerate(arrays[: 2 + len(tables)]):
            request, sector = _requests(log[log["array"] == number], array.strides[0])
            sectors += _distinct(request << 27 | sector)
            requests += _distinct(request) if number == 0 else 0
    work = np.concatenate([np.bincount(log["block"]) for log in logs])
    size = entries * (indices.dtype.itemsize + values.dtype.itemsize)
    return Counts(entries / (WARP * requests), SECTOR * sectors / size, work.max() / work.mean())


def _requests(loads, itemsize):
    """The request and the sector of each load. The fields of one item are loaded together."""
    threads = loads["block"].astype(np.int64) << 10 | loads["thread"]
    order = np.argsort(threads, kind="stable")
    threads, offsets = threads[order], loads["offset"][order].astype(np.int64)
    new = (np.diff(threads, prepend=-1) != 0) | (np.diff(offsets // itemsize, prepend=-1) != 0)
    threads, offsets = threads[new], offsets[new]
    nth = np.arange(len(threads)) - np.searchsorted(threads, threads)
    return threads // WARP * (1 + nth.max(initial=0)) + nth, offsets // SECTOR


def _distinct(keys):
    return np.count_nonzero(np.diff(np.sort(keys), prepend=-1))


@contextmanager
def _launches_logged(arrays, room):
    watched = np.array([(array.ctypes.data, array.nbytes) for array in arrays], np.uint64)
    logs, run = [], kernels.RawKernel._run

    def logged_run(kernel, *arguments):
        log, watch = np.empty(room, LOAD), kernel._library.watch
        watch.argtypes = ctypes.c_void_p, ctypes.c_uint, ctypes.c_void_p, ctypes.c_uint64
        watch.restype = ctypes.c_uint64
        watch(watched.ctypes.data, len(watched), log.ctypes.data, room)
        run(kernel, *arguments)
        length = watch(None, 0, None, 0)
        assert length <= room
        logs.append(log[:length])

    with patch.object(kernels.RawKernel, "_run", logged_run):
        yield logs
