"""A strict stand-in for the part of CuPy that we use, whose kernels run in the shim.

It refuses what CuPy refuses, and also anything that would be slow or could hang on a device.
`test_installation.py` holds it to the real CuPy.
"""

from pathlib import Path
from types import SimpleNamespace

from tests.gpu.standin import arrays, cusparse, device, kernels, nccl

_GPU_TESTS = Path(__file__).parents[1]
# With this, other processes get the stand-in too.
PYTHONPATH = f"{_GPU_TESTS / 'path'}:{_GPU_TESTS.parents[1]}"


def modules():
    """For `sys.modules`."""
    cuda = SimpleNamespace(**{member.__name__: member for member in device.PUBLIC})
    cuda.runtime = SimpleNamespace(**{member.__name__: member for member in device.RUNTIME})
    cuda.driver = SimpleNamespace(CUDADriverError=device.CUDADriverError)
    cuda.compiler = SimpleNamespace(CompileException=kernels.CompileException)
    cupy = SimpleNamespace(**arrays.FUNCTIONS, ndarray=arrays.ndarray, RawModule=kernels.RawModule)
    cuda.memory = SimpleNamespace(OutOfMemoryError=device.OutOfMemoryError)
    cuda.set_allocator = device.set_allocator
    cupy.get_default_memory_pool = device.get_default_memory_pool
    cupy.cuda, cupy.__version__ = cuda, "stand-in"
    sparse = {"cupyx.cusparse": cusparse, "cupyx.scipy.sparse": cusparse}
    return {"cupy": cupy, "cupy.cuda.nccl": nccl, **sparse}
