"""Arrays that are on a device: they mix with no NumPy array, and reach the host only when told."""

import weakref
from types import SimpleNamespace

import numpy as np

from tests.gpu.standin.device import OutOfMemoryError, Pinned, current, get_current_stream, machine

UFUNCS = """absolute add bitwise_and bitwise_or divide equal floor_divide greater greater_equal
invert isfinite isinf left_shift less less_equal maximum minimum multiply negative not_equal
remainder right_shift sign sqrt square subtract""".split()  # noqa: SIM905
FUNCTIONS = {}


def _on_device(function, *arguments, **keywords):
    """Like any operation of CuPy's, this may allocate, so it has no place in a capture."""
    get_current_stream().synchronize()
    result = function(*_unwrapped(arguments), **{k: _unwrapped(v) for k, v in keywords.items()})
    return None if result is None else ndarray(np.asarray(result))


def _unwrapped(value):
    if isinstance(value, ndarray):
        assert value._device == current.devices[-1], "the array is on another device"
        return value._host
    if isinstance(value, np.ndarray):
        raise TypeError(f"Unsupported type {type(value)}")
    return type(value)(map(_unwrapped, value)) if isinstance(value, list | tuple) else value


def _release(size):
    machine.live -= size


class ndarray(np.lib.mixins.NDArrayOperatorsMixin):
    _counted = weakref.WeakValueDictionary()  # noqa: RUF012

    def __init__(self, host):
        self._host, self._device = host, current.devices[-1]
        owner = host if host.base is None else host.base
        if id(owner) not in self._counted:
            self._counted[id(owner)] = owner
            weakref.finalize(owner, _release, owner.nbytes)
            machine.live += owner.nbytes
            machine.peak = max(machine.peak, machine.live)
            if machine.live > machine.memory - machine.fragmented:
                raise OutOfMemoryError(f"allocating {owner.nbytes} bytes")

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __array_ufunc__(self, ufunc, method, *inputs, **kwargs):
        assert method == "__call__"
        assert ufunc.__name__ in UFUNCS, ufunc
        assert kwargs.keys() <= {"out"}
        return _on_device(ufunc, *inputs, **kwargs)

    def __array_function__(self, func, types, args, kwargs):
        return FUNCTIONS[func.__name__](*args, **kwargs)

    def __len__(self):
        return len(self._host)

    def __iter__(self):
        raise TypeError("a loop over a device's array")

    def __getitem__(self, key):
        if isinstance(key, slice):
            return ndarray(_unwrapped(self)[key])
        return _on_device(np.ndarray.__getitem__, self, key)

    def __setitem__(self, key, value):
        assert not isinstance(key, list)
        _on_device(np.ndarray.__setitem__, self, key, value)

    def __float__(self):
        return float(self.get())

    def __int__(self):
        return int(self.get())

    def __bool__(self):
        raise TypeError("a hidden wait for the device")

    @property
    def data(self):
        return SimpleNamespace(ptr=_unwrapped(self).ctypes.data)

    @property
    def dtype(self):
        return self._host.dtype

    @property
    def nbytes(self):
        return self._host.nbytes

    @property
    def flags(self):
        return SimpleNamespace(c_contiguous=self._host.flags.c_contiguous)

    def get(self, stream=None, order="C", out=None):
        get_current_stream().synchronize()
        machine.counts["copies to the host"] += 1
        machine.counts["bytes to the host"] += self._host.nbytes
        if out is None:
            return _unwrapped(self).copy()
        assert (out.shape, out.dtype) == (self._host.shape, self.dtype)
        out[...] = _unwrapped(self)
        return out

    def set(self, arr, stream=None):
        """From pinned memory, the copy is made only when the stream is next looked at."""
        assert (arr.shape, arr.dtype) == (self._host.shape, self.dtype)
        assert not get_current_stream().is_capturing()
        owner, target = arr, _unwrapped(self)
        while isinstance(owner, np.ndarray | memoryview):
            owner = owner.obj if isinstance(owner, memoryview) else owner.base
        values = arr if isinstance(owner, Pinned) else arr.copy()
        get_current_stream()._add(lambda: np.copyto(target, values))

    def astype(self, dtype, *, copy=True):
        return _on_device(np.ndarray.astype, self, dtype, copy=copy)

    def clip(self, min=None, max=None, out=None):
        return _on_device(np.ndarray.clip, self, min, max, out=out)

    def copy(self):
        return _on_device(np.ndarray.copy, self)

    def fill(self, value):
        _on_device(np.ndarray.fill, self, value)

    def max(self):
        return _on_device(np.ndarray.max, self)

    def min(self):
        return _on_device(np.ndarray.min, self)

    def sum(self):
        return _on_device(np.ndarray.sum, self)


def _function(function):
    FUNCTIONS[function.__name__] = function
    return function


@_function
def empty(shape, dtype=float):
    """Full of values that spoil whatever reads them."""
    spoilt = {"f": np.nan, "b": True, "i": -(2**62), "u": -2}[np.dtype(dtype).kind]
    return _on_device(np.full, shape, np.array(spoilt).astype(dtype)[()], dtype)


@_function
def empty_like(prototype):
    return empty(len(prototype), prototype.dtype)


@_function
def zeros(shape, dtype=float):
    return _on_device(np.zeros, shape, dtype)


@_function
def zeros_like(a):
    return _on_device(np.zeros_like, a)


@_function
def ones(shape, dtype=float):
    return _on_device(np.ones, shape, dtype)


@_function
def ones_like(a):
    return _on_device(np.ones_like, a)


@_function
def full(shape, fill_value, dtype=None):
    return _on_device(np.full, shape, fill_value, dtype)


@_function
def arange(start, stop=None):
    return _on_device(np.arange, start, stop)


@_function
def argsort(a):
    """Stable, as CuPy's is. Thrust takes a copy of the keys, and buffers for keys and indices."""
    try:
        scratch = empty(2 * a.nbytes + 8 * len(a), bool)
    except OutOfMemoryError:
        raise MemoryError("std::bad_alloc") from None
    order = _on_device(np.argsort, a, kind="stable")
    del scratch
    return order


@_function
def searchsorted(a, v, side="left"):
    assert isinstance(v, ndarray), "Only int or ndarray are supported for v"
    assert a.dtype == v.dtype
    return _on_device(np.searchsorted, a, v, side)


@_function
def broadcast_to(array, shape):
    assert isinstance(shape, tuple)
    return _on_device(np.broadcast_to, array, shape)


@_function
def concatenate(tup):
    return _on_device(np.concatenate, tup)


@_function
def copyto(dst, src, casting="same_kind", where=None):
    _on_device(np.copyto, dst, src, casting, True if where is None else where)


@_function
def count_nonzero(a):
    return _on_device(np.count_nonzero, a)


@_function
def cumsum(a):
    return _on_device(np.cumsum, a)


@_function
def flatnonzero(a):
    machine.counts["copies to the host"] += 1  # of the count
    return _on_device(np.flatnonzero, a)


@_function
def where(condition, x=None, y=None):
    return _on_device(np.where, condition, x, y)
