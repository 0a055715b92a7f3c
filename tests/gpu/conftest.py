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
    """Gives a GPU for each of so many shards: the stand-in's, or real ones that they may share."""
    if request.param == "shim":
        request.getfixturevalue("machine")
    try:
        count = require_gpus()
    except cp.InputError as error:
        assert request.param == "device"
        pytest.skip(str(error))
    return lambda shards=1: [rank % count for rank in range(shards)]


@pytest.fixture
def on_gpus(gpus):
    """Gives the options of a solve on so many shards, with no stage that runs on a CPU."""

    def options(shards):
        placement = {"shards": shards, "shards_per_gpu": gpus(shards).count(0)}
        return {"device": "cuda", "presolve": "off", **placement}

    return options
