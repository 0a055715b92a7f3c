"""How GPUs reach each other, and what happens when NCCL or graphs fail."""

import os
import sys
import threading
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.engines.local import LocalEngine
from cluster_pdlp.exchange.gpu import connection
from cluster_pdlp.exchange.gpu.interface import choose_interface
from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.loaded.gathering import whole_vectors
from cluster_pdlp.loaded.problem import Loaded
from cluster_pdlp.loaded.run import begin_run
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.shard.halpern.move import StepSizes
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.shard.run import Run
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.tools import doctor
from cluster_pdlp.tools.bare_steps import bare_run
from tests import lps
from tests.gpu import standin
from tests.jobs.folders import events, until

PROBLEM = lps.solvable(1, 14, 20)
CUDA = {"device": "cuda", "presolve": "off"}


def short_solve(shards=2, **options):
    return cp.solve(PROBLEM, shards=shards, iteration_limit=45, **CUDA, **options)


def on_second_gpu():
    return standin.device.current.devices[-1] == 1


def test_every_way_of_exchanging_and_launching_gives_the_same_bits(machine):
    fastest = short_solve()
    assert (machine.counts["nccl"] > 0, machine.counts["graph"] > 0) == (True, True)
    for switch, unused in [("cuda_graphs", "graph"), ("nccl", "nccl")]:
        machine.counts.clear()
        result = short_solve(**{switch: False})
        assert (lps.bits(result), result.message) == (lps.bits(fastest), fastest.message)
        assert not machine.counts[unused]


def test_gpus_in_one_process_do_without_nccl(one_process, monkeypatch):
    assert "engine='ray'" in short_solve().message
    assert not one_process.counts["nccl"]
    monkeypatch.setattr(connection, "share_a_process", lambda _: False)
    with pytest.raises(AssertionError, match="can deadlock"):
        short_solve()


@pytest.mark.parametrize("fault", ["missing", "no id", "refused", "garbled"])
def test_an_nccl_that_fails_its_self_check_gives_way_to_the_hosts(
    machine, monkeypatch, tmp_path, fault
):
    nccl, expected = standin.nccl, short_solve()
    receive = nccl.NcclCommunicator.recv

    def fail(*_):
        raise nccl.NcclError("unhandled system error")

    def receive_elsewhere(communicator, address, *rest, elsewhere=np.zeros(1)):  # noqa: B008
        receive(communicator, elsewhere.ctypes.data if on_second_gpu() else address, *rest)

    patches = {
        "missing": (nccl, "available", False),
        "no id": (nccl, "get_unique_id", fail),
        "refused": (nccl.NcclCommunicator, "__init__", fail),
        "garbled": (nccl.NcclCommunicator, "recv", receive_elsewhere),
    }
    monkeypatch.setattr(*patches[fault])
    result = short_solve(out=tmp_path)
    assert lps.bits(result) == lps.bits(expected)
    (warning,) = events(tmp_path, "warning")
    assert "NCCL failed its self-check" in warning["message"]
    assert warning["message"] in result.message
    assert not events(tmp_path, "recovery")


@pytest.fixture(params=["joining", "connecting"])
def hanging_nccl(request, machine, monkeypatch):
    """On the second GPU, a call into NCCL blocks until `ended`, and each abort is noted."""
    nccl, hang = standin.nccl, SimpleNamespace(ended=threading.Event(), aborts=[])
    joining = request.param == "joining"
    owner, name = (nccl.NcclCommunicator, "__init__") if joining else (nccl, "groupEnd")
    call, abort = getattr(owner, name), nccl.NcclCommunicator.abort

    def blocking(*arguments):
        if on_second_gpu():
            hang.ended.wait(60)
        call(*arguments)

    def noted_abort(communicator):
        if on_second_gpu():
            hang.aborts.append("after the call" if hang.ended.is_set() else "during the call")
        abort(communicator)

    monkeypatch.setattr(owner, name, blocking)
    monkeypatch.setattr(nccl.NcclCommunicator, "abort", noted_abort)
    monkeypatch.setattr(connection, "TRIAL_SECONDS", 2.0)
    monkeypatch.setattr("cluster_pdlp.exchange.gpu.nccl.ABORT_SECONDS", 0.2)
    yield hang
    hang.ended.set()


def test_an_nccl_that_hangs_is_not_aborted_and_new_shards_do_without(hanging_nccl, tmp_path):
    result = short_solve(out=tmp_path, retries=0)
    assert lps.bits(result) == lps.bits(short_solve(nccl=False))
    (recovery,), (warning,) = events(tmp_path, "recovery"), events(tmp_path, "warning")
    assert "starting again without it" in recovery["message"]
    assert "NCCL was still blocked" in warning["message"]
    assert warning["message"] in result.message
    hanging_nccl.ended.set()
    assert until(lambda: hanging_nccl.aborts) == ["after the call"]


def test_an_nccl_that_refuses_one_shard_strands_no_other(machine, monkeypatch, tmp_path):
    expected, join = short_solve(), standin.nccl.NcclCommunicator.__init__

    def join_unless_second(*arguments):
        if on_second_gpu():
            raise standin.nccl.NcclError("unhandled system error")
        join(*arguments)

    monkeypatch.setattr(standin.nccl.NcclCommunicator, "__init__", join_unless_second)
    monkeypatch.setattr(connection, "TRIAL_SECONDS", 0.3)
    monkeypatch.setattr("cluster_pdlp.exchange.gpu.nccl.ABORT_SECONDS", 0.2)
    result = short_solve(out=tmp_path)
    assert lps.bits(result) == lps.bits(expected)
    (warning,) = events(tmp_path, "warning")
    assert "NCCL failed its self-check" in warning["message"]
    assert warning["message"] in result.message


def test_doctor_shows_that_nccl_hangs_as_a_fallback(hanging_nccl, monkeypatch):
    monkeypatch.setattr(doctor, "METHODS", ())
    monkeypatch.setitem(sys.modules, "ray", None)
    together = doctor.diagnose(Options()).devices[-1]
    assert (together.passed, together.exchange) == (True, "host memory")
    assert "NCCL was still blocked" in together.warnings[0]


def chain(size=4000):
    """An LP whose rows each tie a column to the next, so that a shard has at most two peers."""
    A = scipy.sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(size, size))
    return MemoryInstance(cp.Problem(np.ones(size), A, -1, 1, -1, 1))


def connected_peers(shard):
    return set(shard.gpu_transport._communicator._met)


def test_nccl_connects_only_the_peers_of_a_halo_and_more_for_a_new_cut(machine, monkeypatch):
    monkeypatch.setattr(machine, "gpus", 6)
    with closing(LocalEngine(6, 1, range(6))) as shards:
        Loaded(shards, chain(), Options(device="cuda"))
        few = shards.call(connected_peers)
        assert sorted(map(len, few)) == [1, 1, 2, 2, 2, 2]
        with bare_run(shards, lps.solvable(0, 40, 60), Options(device="cuda"), True) as run:
            peers = zip(few, shards.call(connected_peers), strict=True)
            assert all(before < now for before, now in peers)
            machine.counts.clear()
            run.steps.call(HalpernSteps.advance, 4, StepSizes(1.0, 1.0))
    assert (machine.counts["graph"] > 0, machine.counts["nccl"] > 0) == (True, True)


def test_a_link_that_fails_only_under_a_new_cut_gives_way_to_the_hosts(machine, monkeypatch):
    def fail(*_):
        raise standin.nccl.NcclError("no route to host")

    monkeypatch.setattr(machine, "gpus", 4)
    with closing(LocalEngine(4, 1, range(4))) as shards:
        first = begin_run(Loaded(shards, chain(), Options(device="cuda")))
        measured = first.reduce(Run.measure)
        monkeypatch.setattr(standin.nccl.NcclCommunicator, "send", fail)
        Loaded(shards, MemoryInstance(lps.solvable(0, 40, 60)), Options(device="cuda"))
        assert shards.call(lambda shard: shard.gpu_transport.name) == ["host memory"] * 4
        assert "no route to host" in shards.call(Shard.warnings)[0]["NCCL"]
        assert first.reduce(Run.measure) == measured


@pytest.mark.parametrize("shards", [1, 2])
@pytest.mark.parametrize("fault", ["capture", "launch"])
def test_graphs_that_fail_their_self_check_give_way_to_launches(
    machine, monkeypatch, fault, shards
):
    device, expected = standin.device, short_solve(shards)
    end_capture, launch = device.Stream.end_capture, device.Graph.launch

    def on_last_gpu():
        return device.current.devices[-1] == shards - 1

    def failing_capture(stream):
        graph = end_capture(stream)
        if on_last_gpu():
            raise device.CUDARuntimeError("cudaErrorStreamCaptureInvalidated")
        return graph

    if fault == "capture":
        monkeypatch.setattr(device.Stream, "end_capture", failing_capture)
    else:  # which leaves any peer waiting
        monkeypatch.setattr(device.Graph, "launch", lambda graph: on_last_gpu() or launch(graph))
        monkeypatch.setattr(connection, "TRIAL_SECONDS", 2.0)
    machine.counts.clear()
    result = short_solve(shards)
    assert lps.bits(result) == lps.bits(expected)
    assert result.message.count("CUDA graphs failed") == 1
    assert (machine.counts["nccl"] > 100) == (shards > 1)


@pytest.mark.parametrize("configured", [None, "variable", "file"])
def test_nccl_takes_the_shards_interface_unless_told_otherwise(monkeypatch, tmp_path, configured):
    settings = tmp_path / "nccl.conf"
    settings.write_text("NCCL_SOCKET_IFNAME=ib0" if configured == "file" else "NCCL_DEBUG=WARN")
    given = {"NCCL_SOCKET_IFNAME": "eth"} if configured == "variable" else {}
    monkeypatch.setattr(os, "environ", {"NCCL_CONF_FILE": str(settings), **given})
    choose_interface("127.0.0.1")
    expected = {None: "=lo", "variable": "eth", "file": None}[configured]
    assert os.environ.get("NCCL_SOCKET_IFNAME") == expected


def linked_on_both_axes(size=6000):
    """A sparse LP with some full rows and columns, which a fine cut shares among all shards."""
    rng = np.random.default_rng(0)
    A = scipy.sparse.lil_array(scipy.sparse.eye_array(size))
    A[:: size // 16], A[:, :: size // 16] = rng.normal(size=(16, size)), rng.normal(size=(size, 16))
    return cp.Problem(rng.normal(size=size), A.tocsr(), -1, 1, -1, 1)


def test_a_step_on_eight_linked_shards_is_twelve_nodes_and_overlaps(machine, monkeypatch):
    def stepped(device):
        options = Options(device=device, tuning=Tuning(fine_cut_at=0))
        engine = LocalEngine(8, 1, range(8 * (device == "cuda")))
        with closing(engine), bare_run(engine, problem, options, double=True) as shards:
            shards.steps.call(HalpernSteps.advance_and_record, 3, StepSizes(1.0, 1.0))
            shards.steps.call(HalpernSteps.measure)
            graphs = shards.call(graph_and_peers) if device == "cuda" else []
            vectors = *whole_vectors(shards, "column"), *whole_vectors(shards, "row")
            return np.hstack(vectors), graphs

    def graph_and_peers(run):
        halos = [axis.halo for axis in (run.operator.rows, run.operator.columns)]
        peers = [len(halo._from_owners | halo._to_ghosts) for halo in halos]
        return run.steps.working_block().layout._graphs[1]._nodes, min(peers)

    monkeypatch.setattr(machine, "gpus", 8)
    problem = linked_on_both_axes()
    (found, graphs), (expected, _) = stepped("cuda"), stepped("cpu")
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-12)
    half_step = "multiply_slices step_long_lines nccl step_interior step_shared_lines nccl".split()  # noqa: SIM905
    assert (2 * [(name, name == "step_interior") for name in half_step], 7) in graphs
    assert max(len(nodes) for nodes, _ in graphs) == 12


@pytest.mark.parametrize("ending", ["deadline", "cancellation", "error", "fault"])
def test_a_lost_peer_aborts_the_exchange(machine, monkeypatch, ending):
    def fail(_):
        raise standin.nccl.NcclError("remote process exited")

    def without_the_peer(shard):
        if shard.transport.rank == 0:
            monkeypatch.setattr(shard.transport, "deadline", 0.2 if ending == "deadline" else 60)
            if ending == "cancellation":
                threading.Timer(0.1, shard.transport.cancel).start()
            shard.runs[run.key].measure()

    with closing(LocalEngine(2, 1, range(2))) as shards:
        run = begin_run(Loaded(shards, MemoryInstance(PROBLEM), Options(device="cuda")))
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
