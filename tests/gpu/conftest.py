import sys

import pytest

import cluster_pdlp as cp
from cluster_pdlp.kernels.cuda.installation import require_gpus
from tests.gpu import standin


@pytest.fixture
def machine(monkeypatch):
    """The stand-in's, which now serves as CuPy."""
    for name, module in standin.modules().items():
        monkeypatch.setitem(sys.modules, name, module)
    standin.device.machine.counts.clear()
    return standin.device.machine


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
