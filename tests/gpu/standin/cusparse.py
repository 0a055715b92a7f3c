"""cuSPARSE's product, computed by SciPy."""

import numpy as np
import scipy.sparse

from tests.gpu.standin.arrays import _on_device, _unwrapped
from tests.gpu.standin.device import machine


class csr_matrix:
    def __init__(self, arg1, shape=None):
        data, indices, indptr = _unwrapped(arg1)
        assert indices.dtype == indptr.dtype == np.int32
        self._host = scipy.sparse.csr_array((data, indices, indptr), shape)


def spmv(a, x, y=None):
    if not a._host.has_canonical_format:
        raise ValueError("expected canonical format")
    assert a._host.dtype == x.dtype == y.dtype, "CuPy would convert them in each call"
    machine.counts["cusparse"] += 1
    _on_device(lambda x, y: np.copyto(y, a._host @ x), x, y)
    return y
