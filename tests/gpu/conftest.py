import sys
import threading

import pytest

import cluster_pdlp as cp
from cluster_pdlp.exchange.gpu import connection
from cluster_pdlp.kernels.cuda.installation import require_gpus
from tests.gpu import standin


@pytest.fixture
def one_process(monkeypatch):
    """The stand-in's machine, which now serves as CuPy."""
    for name, module in standin.modules().items():
        monkeypatch.setitem(sys.modules, name, module)
    standin.device.machine.counts.clear()
    return standin.device.machine


@pytest.fixture
def machine(one_process, monkeypatch):
    """The stand-in's machine, on which each thread counts as a process, so that NCCL is used."""
    monkeypatch.setattr(one_process, "one_process", False)
    monkeypatch.setattr(connection, "process_identity", lambda: (0, threading.get_native_id()))
    return one_process


@pytest.fixture(params=["shim", pytest.param("device", marks=pytest.mark.gpu)])
def gpus(request):
    """Gives that many GPUs: the stand-in's, or real ones."""
    if request.param == "shim":
        request.getfixturevalue("machine")

    def require(count=1):
        try:
            require_gpus(count)
        except cp.InputError as error:
            assert request.param == "device"
            pytest.skip(str(error))
        return range(count)

    require()
    return require
