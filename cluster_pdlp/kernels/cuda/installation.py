"""Finding CuPy, NCCL and the GPUs, and saying what is missing."""

import atexit
import importlib
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from typing import Any

from cluster_pdlp.model.errors import EngineError, InputError

INSTALL = (
    "install cluster-pdlp's cuda13 extra, or cuda12 for an older driver or a GPU before Turing"
)


def load_cupy() -> Any:
    try:
        if "cupy" not in sys.modules:
            _provide_kernel_cache()
        return importlib.import_module("cupy")
    except (ImportError, OSError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"a GPU needs CuPy, which does not load ({cause}): {INSTALL}") from error


def _provide_kernel_cache() -> None:
    """If CuPy cannot write to its cache, give it a temporary one. It would fail on import."""
    folder = os.environ.get("CUPY_CACHE_DIR", os.path.expanduser("~/.cupy/kernel_cache"))
    try:
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        os.environ["CUPY_CACHE_DIR"] = scratch = tempfile.mkdtemp(prefix="cluster-pdlp-cupy-")
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)


def load_nccl() -> Any:
    """Import CuPy's NCCL module, or raise EngineError if NCCL is not installed."""
    nccl = importlib.import_module("cupy.cuda.nccl")
    if not nccl.available:
        raise EngineError("NCCL is not installed")
    return nccl


def require_gpus(shards: int = 1, shards_per_gpu: int = 1) -> int:
    """Return how many GPUs this process can use, or raise InputError if too few for `shards`."""
    runtime = load_cupy().cuda.runtime
    try:
        count = runtime.getDeviceCount()
    except RuntimeError as error:
        raise InputError(
            f"CUDA finds no GPU ({error}); check the driver with nvidia-smi, and "
            "CUDA_VISIBLE_DEVICES"
        ) from None
    if count * shards_per_gpu < shards:
        raise InputError(
            f"{gpus_needed(shards, shards_per_gpu)}, and this machine has {count}. Ask for fewer "
            "shards, or raise shards_per_gpu"
        )
    return count


def gpus_needed(shards: int, shards_per_gpu: int) -> str:
    """Say how many GPUs these shards need, to begin an error message."""
    if shards_per_gpu == 1:
        return f"{shards} shards need a GPU each"
    return f"{shards} shards need a GPU for every {shards_per_gpu}"


def gpu_addresses() -> list[str]:
    """List each GPU's PCI address, which all processes agree on though their indices may differ."""
    return [load_cupy().cuda.Device(index).pci_bus_id for index in range(require_gpus())]


def gpu_names() -> list[str]:
    described = map(load_cupy().cuda.runtime.getDeviceProperties, range(require_gpus()))
    return [f"{gpu['name'].decode()}, {gpu['totalGlobalMem'] / 2**30:.0f} GiB" for gpu in described]


def cuda_versions() -> dict[str, str]:
    cupy, nccl = load_cupy(), None
    with suppress(EngineError):
        nccl = load_nccl()
    runtime = cupy.cuda.runtime
    numbers = {"driver": runtime.driverGetVersion(), "runtime": runtime.runtimeGetVersion()}
    versions = {f"CUDA {name}": f"{n // 1000}.{n % 1000 // 10}" for name, n in numbers.items()}
    return {"cupy": cupy.__version__, **versions, "NCCL": str(nccl.get_version() if nccl else None)}
