"""That the shim and the stand-in catch the mistakes that they are there for."""

import numpy as np
import pytest

from cluster_pdlp.kernels.cuda import gpu as gpu_module
from cluster_pdlp.kernels.cuda.gpu import Gpu

FAULTY = """
#define KERNEL extern "C" __global__ void
struct Vector { double* data; long long size; };
KERNEL reverse(Vector v, long long barrier) {
    __shared__ double copy[256];
    copy[threadIdx.x] = v.data[threadIdx.x];
    if (barrier) __syncthreads();
    v.data[threadIdx.x] = copy[255 - threadIdx.x];
}
KERNEL shift(Vector v) { v.data[threadIdx.x] = __shfl_down_sync(~0u, v.data[threadIdx.x], 3); }
KERNEL split_barrier(Vector v) { if (threadIdx.x < 64) __syncthreads(); }
KERNEL split_shuffle(Vector v) { if (threadIdx.x % 2) __shfl_down_sync(~0u, 0.0, 1); }
"""


@pytest.fixture
def gpu(machine, monkeypatch):
    names = ["reverse", "shift", "split_barrier", "split_shuffle"]
    monkeypatch.setattr(gpu_module, "source", lambda single: FAULTY)
    monkeypatch.setattr(gpu_module, "kernel_names", lambda: names)
    return Gpu(0)


def after(gpu, name, values, *arguments):
    with gpu.active():
        gpu.launch(name, 1, vector := gpu.upload(values), *arguments)
        return vector.get()


def test_barriers_and_shuffles(gpu):
    first, second = np.random.default_rng(0).random((2, 256))
    assert np.array_equal(after(gpu, "reverse", first, True), first[::-1])
    assert not np.array_equal(after(gpu, "reverse", second, False), second[::-1])
    warps = first.reshape(8, 32)
    assert np.array_equal(after(gpu, "shift", first), np.c_[warps[:, 3:], warps[:, -3:]].ravel())


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("split_barrier", (), "not all threads"),
        ("split_shuffle", (), "diverged"),
        ("reverse", (1.0,), "V16i8 are the kernel's parameters"),
    ],
)
def test_faulty_launches(gpu, name, arguments, message):
    with pytest.raises(RuntimeError, match=message):
        after(gpu, name, np.zeros(256), *arguments)


def test_mixing_and_waiting_in_a_capture_are_refused(gpu):
    with gpu.active():
        vector = gpu.xp.ones(3)
        for mistake in (lambda: vector + np.ones(3), lambda: np.asarray(vector)):
            with pytest.raises(TypeError):
                mistake()
        for mistake in (vector.get, gpu.stream.synchronize, lambda: vector + 1):
            with pytest.raises(RuntimeError, match="capturing"):
                gpu.captured(mistake)
