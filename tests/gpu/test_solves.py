"""Whole solves with `device="cuda"`."""

import json
import threading
from contextlib import closing

import pytest
from click.testing import CliRunner

import cluster_pdlp as cp
from cluster_pdlp.cli.commands import main
from cluster_pdlp.engines.local import LocalEngine
from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.loading.footprint import GIB, Footprint, run_bytes
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.stages.load import load
from tests import lps
from tests.gpu import standin
from tests.jobs.folders import assert_verified_optimum, events, until

PROBLEM = lps.solvable(1, 14, 20)
CUDA = {"device": "cuda", "presolve": "off"}


@pytest.mark.parametrize("shards", [1, 2])
@pytest.mark.parametrize("name", ["afiro", "sc50a", "adlittle"])
def test_netlib(gpus, data, name, shards):
    problem = cp.read(data / "netlib" / f"{name}.mps.gz")
    result = cp.solve(problem, shards=len(gpus(shards)), tol=1e-8, **CUDA)
    lps.assert_optimal(problem, result, 1e-8)
    assert result.objective == pytest.approx(lps.highs(problem).objective, rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "pdlp"},
        {"method": "cupdlp", "online_preconditioning": True},
        {"presolve": "on", "finish": "ipm"},
        {"warm_start": (PROBLEM.c, None), "working_set": False},
    ],
    ids=lambda options: " ".join(options),
)
def test_methods_and_stages(gpus, options):
    result = cp.solve(PROBLEM, shards=len(gpus(2)), tol=1e-5, **CUDA | options)
    lps.assert_optimal(PROBLEM, result, 1e-5)


def test_polishing(gpus):
    problem = lps.solvable(2, 60, 80, 0.06)
    result = cp.solve(problem, tol=1e-9, gap_tol=1e-2, **CUDA)
    assert "polishing" in [stage.name for stage in result.stages]
    assert all(lps.errors(problem, result) <= [1e-9, 1e-9, 1e-2])


@pytest.mark.parametrize("seed", range(8))
def test_statuses(gpus, seed):
    problem = lps.arbitrary(seed)
    result = cp.solve(problem, shards=len(gpus(1 + seed % 2)), **CUDA)
    if lps.highs(problem).status == "Optimal":
        lps.assert_optimal(problem, result, 1e-6)
    else:
        lps.assert_certificate(problem, result)


def test_no_rows_and_crossed_bounds(gpus):
    assert cp.solve(cp.Problem([1, -1], None, None, None, 0, 2), **CUDA).objective == -2
    assert "column 1" in cp.solve(cp.Problem([1, 1], [[1, 1]], 0, 1, [0, 3], 2), **CUDA).message


def test_a_resumed_job_keeps_its_bits(gpus, tmp_path):
    options = {"shards": len(gpus(2)), **CUDA}
    cp.solve(PROBLEM, out=tmp_path, iteration_limit=70, **options)
    resumed = cp.solve(PROBLEM, out=tmp_path, **options)
    assert lps.bits(resumed) == lps.bits(cp.solve(PROBLEM, **options))


@pytest.mark.parametrize("method", ["halpern", "pdlp"])
def test_a_checkpoint_moves_between_cpu_and_gpu(gpus, tmp_path, method):
    for device, limit in [("cpu", 20), ("cuda", 40), ("cpu", None)]:
        options = {"method": method, "device": device, "iteration_limit": limit, "presolve": "off"}
        cp.solve(PROBLEM, out=tmp_path, **options)
    assert [line["iteration"] for line in events(tmp_path, "resume")] == [20, 40]
    assert_verified_optimum(PROBLEM, tmp_path)


def test_without_nccl_the_host_carries_the_same_bits(machine, monkeypatch):
    direct = cp.solve(PROBLEM, shards=2, **CUDA)
    assert machine.counts.pop("nccl")
    monkeypatch.setattr(standin.nccl, "available", False)
    assert lps.bits(cp.solve(PROBLEM, shards=2, **CUDA)) == lps.bits(direct)
    assert not machine.counts["nccl"]


@pytest.mark.parametrize("ending", ["deadline", "cancellation", "error", "fault"])
def test_a_lost_peer_aborts_the_exchange(machine, monkeypatch, ending):
    def fail(_):
        raise standin.nccl.NcclError("remote process exited")

    def without_the_peer(shard):
        if shard.transport.rank == 0:
            monkeypatch.setattr(shard.transport, "_deadline", 0.2 if ending == "deadline" else 60)
            if ending == "cancellation":
                threading.Timer(0.1, shard.transport.cancel).start()
            shard.active.measure()

    with closing(LocalEngine(2, 1, range(2))) as shards:
        load(shards, MemoryInstance(PROBLEM), Options(device="cuda"))
        if ending == "error":
            monkeypatch.setattr(standin.nccl.NcclCommunicator, "check_async_error", fail)
        monkeypatch.setattr(machine, "fault", 700 * (ending == "fault"))
        machine.counts.clear()
        with pytest.raises(cp.EngineError, match=r"not reach|cancelled|NCCL failed|GPU 0 failed"):
            shards.call(without_the_peer)
        until(lambda: machine.counts["abort"])


def test_a_failed_exchange_is_recovered_from(machine, monkeypatch, tmp_path):
    expected, patiently = cp.solve(PROBLEM, shards=2, **CUDA), Transport.patiently
    faults = []

    def failing(transport, whom, *rest):
        if whom == "its peers" and faults == ["due"] and transport.rank == 1:
            faults.append("done")
            raise standin.nccl.NcclError("unhandled system error")
        return patiently(transport, whom, *rest)

    def progress(seen):
        if seen.iteration > 60 and not faults:
            faults.append("due")

    monkeypatch.setattr(Transport, "patiently", failing)
    result = cp.solve(
        PROBLEM, shards=2, out=tmp_path, checkpoint_every=0, progress=progress, **CUDA
    )
    assert "NCCL failed" in events(tmp_path, "recovery")[0]["message"]
    assert lps.bits(result) == lps.bits(expected)


@pytest.mark.parametrize("options", [{}, {"method": "pdlp"}, {"polish": True, "gap_tol": 1}])
@pytest.mark.parametrize("shape", [(300, 2000, 0.01), (2000, 300, 0.01), (60, 200, 0.9)])
def test_the_estimate_covers_the_devices_memory(machine, shape, options):
    problem = lps.solvable(0, *shape)
    before = machine.peak = machine.live
    cp.solve(problem, iteration_limit=12 if "method" in options else 130, **options, **CUDA)
    footprint = Footprint(problem.A.nnz, *problem.A.shape)
    estimate = footprint.gpu_fast_bytes() + bool(options) * run_bytes(sum(problem.A.shape))
    least = 0.4 if "method" in options else 0.55  # the adaptive methods pack no matrix
    assert least * estimate < machine.peak - before < estimate


def test_a_small_gpu_takes_the_lean_layout_or_says_how_many_are_needed(machine):
    problem = lps.solvable(0, 60, 200, 0.9)
    lean = Footprint(problem.A.nnz, *problem.A.shape).gpu_lean_bytes() / GIB
    assert cp.solve(problem, memory_limit=1.01 * lean, iteration_limit=5, **CUDA).iterations == 5
    assert not machine.counts["graph"]
    with pytest.raises(cp.InputError, match=r"GiB of GPU memory.*at least 4 GPUs"):
        cp.solve(problem, memory_limit=0.3 * lean, **CUDA)


def test_memory_goes_back_to_a_gpu_and_a_full_one_is_named(machine, monkeypatch):
    before = machine.live
    cp.solve(PROBLEM, **CUDA)
    assert machine.counts["bytes left"] <= before
    monkeypatch.setattr(machine, "memory", before + 1000)
    with pytest.raises(cp.InputError, match="GPU 0 is full"):
        cp.solve(PROBLEM, memory_limit=1, **CUDA)


def test_doctor(gpus):
    count = len(gpus(2))
    run = CliRunner().invoke(main, ["doctor", "--json"])
    assert run.exit_code == 0, run.output
    devices = json.loads(run.stdout)["devices"]
    assert len(devices) >= 2 + count
    assert all(len(device["checks"]) == 5 for device in devices)
    assert devices[-1]["exchange"] in ("NCCL", "host memory")


def test_doctor_finds_a_wrong_kernel(machine, monkeypatch):
    from cluster_pdlp.kernels.cuda import binned

    monkeypatch.setattr(machine, "gpus", 1)
    monkeypatch.setattr(binned, "WARP", 16)  # too few blocks for the medium lines
    monkeypatch.setattr("cluster_pdlp.tools.doctor._METHODS", ())
    run = CliRunner().invoke(main, ["doctor"])
    assert run.exit_code == 1
    assert "FAILED" not in run.stdout.partition("cuda 0")[0]
    assert "FAILED" in run.stdout.partition("cuda 0")[2]
