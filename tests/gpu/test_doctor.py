"""`doctor` on a machine with GPUs."""

import json
import sys

import pytest
from click.testing import CliRunner

from cluster_pdlp.cli.commands import main
from cluster_pdlp.kernels.cuda.installation import require_gpus
from cluster_pdlp.kernels.cuda.sliced import Sliced
from cluster_pdlp.model.packages import missing
from cluster_pdlp.tools import doctor, gpu_benchmark
from tests.gpu import standin


def test_each_gpu_alone_and_all_together(gpus, monkeypatch, request):
    count = require_gpus()
    if request.node.callspec.id == "shim":
        monkeypatch.setenv("PYTHONPATH", standin.PYTHONPATH)
    run = CliRunner().invoke(main, ["doctor", "--json"])
    assert run.exit_code == 0, run.output
    devices = json.loads(run.stdout)["devices"]
    together = ["in one process", *["under Ray"] * (not missing("ray", "pyzmq"))] * (count > 1)
    assert [device["name"].partition(" GPUs ")[2] for device in devices[1 + count :]] == together
    assert all(len(device["checks"]) == 6 for device in devices)
    assert (devices[-1]["exchange"] == "host memory") == bool(devices[-1]["warnings"])


@pytest.fixture
def one_small_gpu(machine, monkeypatch):
    monkeypatch.setattr(machine, "gpus", 1)
    monkeypatch.setattr(doctor, "METHODS", ())
    tiny = {name: {"preset": "tiny"} for name in gpu_benchmark.SAMPLES}
    for name, value in {"SAMPLES": tiny, "REPEATS": 4, "COPIED_BYTES": 1 << 12}.items():
        monkeypatch.setattr(gpu_benchmark, name, value)
    return machine


def test_a_wrong_kernel_is_found(one_small_gpu, monkeypatch):
    def without_the_interior(matrix, _):
        return matrix, matrix._replace(block_starts=[0])

    monkeypatch.setattr(Sliced, "split", without_the_interior)
    run = CliRunner().invoke(main, ["doctor"])
    assert run.exit_code == 1
    assert "FAILED" not in run.stdout.partition("cuda 0")[0]
    assert "FAILED" in run.stdout.partition("cuda 0")[2]


def test_the_benchmark_times_each_family_beside_cusparse(one_small_gpu):
    run = CliRunner().invoke(main, ["doctor", "--benchmark", "--json"])
    found = json.loads(run.stdout)["benchmark"]
    assert [timing.pop("name") for timing in found["timings"]] == [*gpu_benchmark.SAMPLES]
    assert all(
        isinstance(figure, int | float) for each in found["timings"] for figure in each.values()
    )
    assert (run.exit_code, found["notes"], found["bandwidth"] > 0) == (0, [], True)
    assert one_small_gpu.counts["cusparse"]


def test_the_block_for_a_bug_report_does_without_cusparse(one_small_gpu, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupyx.cusparse", None)
    run = CliRunner().invoke(main, ["doctor", "--benchmark"])
    _, block, _ = run.stdout.split("```")
    assert run.exit_code == 0
    assert all(part in block for part in ["CUDA driver 13.0", "cuda 0: Stand-in", "GB/s", "qap"])
    assert block.count("cuSPARSE did not run") == 1


def test_a_benchmark_needs_a_gpu_with_room(one_small_gpu, monkeypatch):
    monkeypatch.setattr(gpu_benchmark, "COPIED_BYTES", 1 << 26)
    monkeypatch.setattr(one_small_gpu, "fragmented", one_small_gpu.memory - (1 << 25))
    run = CliRunner().invoke(main, ["doctor", "--benchmark"])
    assert (run.exit_code, "FAILED: GPU 0 is full" in run.stdout) == (1, True)
    monkeypatch.setattr(one_small_gpu, "gpus", 0)
    run = CliRunner().invoke(main, ["doctor", "--benchmark"])
    assert (run.exit_code, "finds no GPU" in run.stderr) == (2, True)
