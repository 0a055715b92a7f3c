"""A strict stand-in for the part of CuPy that we use, whose kernels run in the shim.

It refuses what CuPy refuses, and also anything that would be slow or could hang on a device.
`test_installation.py` holds it to the real CuPy.
"""

from types import SimpleNamespace

from tests.gpu.standin import arrays, device, kernels, nccl


def modules():
    """For `sys.modules`."""
    cuda = SimpleNamespace(**{member.__name__: member for member in device.PUBLIC})
    cuda.runtime = SimpleNamespace(**{member.__name__: member for member in device.RUNTIME})
    cuda.driver = SimpleNamespace(CUDADriverError=device.CUDADriverError)
    cuda.compiler = SimpleNamespace(CompileException=kernels.CompileException)
    cupy = SimpleNamespace(**arrays.FUNCTIONS, ndarray=arrays.ndarray, RawModule=kernels.RawModule)
    cuda.memory = SimpleNamespace(OutOfMemoryError=device.OutOfMemoryError)
    cupy.get_default_memory_pool = device.get_default_memory_pool
    cupy.cuda, cupy.__version__ = cuda, "stand-in"
    return {"cupy": cupy, "cupy.cuda.nccl": nccl}
