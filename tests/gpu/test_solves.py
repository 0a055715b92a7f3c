"""Whole solves with `device="cuda"`."""

import json

import numpy as np
import pytest

import cluster_pdlp as cp
from cluster_pdlp.generators import FAMILIES
from cluster_pdlp.generators.in_memory import as_problem
from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.cuda.packing import KeptLines
from cluster_pdlp.kernels.factorization.levels import Planner
from cluster_pdlp.loading.footprint import GIB, Footprint, run_bytes
from cluster_pdlp.model.packages import missing
from cluster_pdlp.model.tuning import Tuning
from tests import lps, qps
from tests.gpu import standin
from tests.jobs.folders import assert_verified_optimum, events
from tests.tunings import WITH_METRIC

FULL = [standin.device.OutOfMemoryError(), MemoryError("std::bad_alloc")]  # the second, in a sort
PROBLEM = lps.solvable(1, 14, 20)
CUDA = {"device": "cuda", "presolve": "off"}


def needs(*packages):
    return pytest.mark.skipif(bool(missing(*packages)), reason=f"it needs {', '.join(packages)}")


@pytest.mark.parametrize("shards", [1, 2])
@pytest.mark.parametrize("name", ["afiro", "sc50a", "adlittle"])
def test_netlib(on_gpus, data, name, shards):
    problem = cp.read(data / "netlib" / f"{name}.mps.gz")
    result = cp.solve(problem, tol=1e-8, **on_gpus(shards))
    lps.assert_optimal(problem, result, 1e-8)
    assert result.objective == pytest.approx(lps.optimum(problem), rel=1e-6)


@pytest.mark.parametrize(("name", "shards"), [("design-match", 1), ("qap", 2)])
def test_generated_models(on_gpus, name, shards):
    problem = as_problem(FAMILIES[name].of("tiny"))
    result = cp.solve(problem, **on_gpus(shards))
    lps.assert_optimal(problem, result, 1e-6)
    assert result.objective == pytest.approx(lps.optimum(problem), rel=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "pdlp"},
        {"method": "cupdlp", "online_preconditioning": True},
        pytest.param(
            {"presolve": "on", "finish": "ipm"}, marks=needs("highspy", "qdldl", "pymetis")
        ),
        {"warm_start": (PROBLEM.c, None), "working_set": False},
    ],
    ids=lambda options: " ".join(options),
)
def test_methods_and_stages(on_gpus, options):
    result = cp.solve(PROBLEM, tol=1e-5, **on_gpus(2) | options)
    lps.assert_optimal(PROBLEM, result, 1e-5)


def test_polishing(gpus):
    problem = lps.solvable(2, 60, 80, 0.06)
    result = cp.solve(problem, tol=1e-9, gap_tol=1e-2, **CUDA)
    assert "polishing" in [stage.name for stage in result.stages]
    assert all(lps.errors(problem, result) <= [1e-9, 1e-9, 1e-2])


@pytest.mark.parametrize("seed", range(8))
def test_statuses(on_gpus, seed):
    problem = lps.arbitrary(seed)
    result = cp.solve(problem, **on_gpus(1 + seed % 2))
    if lps.optimum(problem) is not None:
        lps.assert_optimal(problem, result, 1e-6)
    else:
        lps.assert_certificate(problem, result)


@pytest.mark.parametrize("form", qps.FORMS)
def test_quadratic_objectives(on_gpus, form, tmp_path):
    (problem, optimum), options = qps.solvable(3, form, 14, 20), on_gpus(2)
    cp.solve(problem, out=tmp_path, iteration_limit=70, **options)
    result = cp.solve(problem, out=tmp_path, **options)
    qps.assert_optimal(problem, result, 1e-6)
    assert result.objective == pytest.approx(optimum, rel=1e-5)
    assert lps.bits(result) == lps.bits(cp.solve(problem, **options))


def test_certificates_of_quadratic_programs(on_gpus):
    singular = {"Q": [[1, 1, 0], [1, 1, 0], [0, 0, 2]], "F": [[2, 2, 1]]}
    for lower, status in [(0, "dual_infeasible"), (3, "primal_infeasible")]:
        bounds = [lower, None], [None, 2], None
        problem = cp.Problem([1, 0, 1], [[1, 1, 1]] * 2, *bounds, **singular)
        result = cp.solve(problem, **on_gpus(2))
        assert result.status == status
        qps.assert_certificate(problem, result)


def test_the_search_for_negative_curvature(on_gpus):
    tuning = Tuning(most_factorized_nonzeros=0)
    problem = cp.Problem([0, 0, 0], None, None, None, Q=1.6 * np.eye(3) - 0.6)
    with pytest.raises(cp.InputError, match="eigenvalues of both signs"):
        cp.solve(problem, tuning=tuning, **on_gpus(2))


def test_no_rows_and_crossed_bounds(gpus):
    assert cp.solve(cp.Problem([1, -1], None, None, None, 0, 2), **CUDA).objective == -2
    assert "column 1" in cp.solve(cp.Problem([1, 1], [[1, 1]], 0, 1, [0, 3], 2), **CUDA).message


def test_a_resumed_job_keeps_its_bits(on_gpus, tmp_path):
    options = on_gpus(2)
    assert cp.solve(PROBLEM, out=tmp_path, iteration_limit=50, **options).status != "optimal"
    resumed = cp.solve(PROBLEM, out=tmp_path, **options)
    assert lps.bits(resumed) == lps.bits(cp.solve(PROBLEM, **options))


@pytest.mark.parametrize("method", ["halpern", "pdlp"])
def test_a_checkpoint_moves_between_cpu_and_gpu(gpus, tmp_path, method):
    for device, limit in [("cpu", 20), ("cuda", 40), ("cpu", None)]:
        options = {"method": method, "device": device, "iteration_limit": limit, "presolve": "off"}
        cp.solve(PROBLEM, out=tmp_path, **options)
    assert [line["iteration"] for line in events(tmp_path, "resume")] == [20, 40]
    assert_verified_optimum(PROBLEM, tmp_path)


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
    assert not machine.counts["step_interior"]
    with pytest.raises(cp.InputError, match=r"GiB of GPU memory.*at least 4 GPUs"):
        cp.solve(problem, memory_limit=0.3 * lean, **CUDA)


def test_shards_share_a_gpu_and_its_memory_only_when_told_to(machine, monkeypatch):
    expected = cp.solve(PROBLEM, shards=2, iteration_limit=45, **CUDA)
    monkeypatch.setattr(machine, "gpus", 1)
    machine.counts.clear()
    shared = cp.solve(PROBLEM, shards=2, shards_per_gpu=2, iteration_limit=45, **CUDA)
    assert (lps.bits(shared), shared.message) == (lps.bits(expected), expected.message)
    assert (machine.counts["step_shared_lines"] > 0, machine.counts["nccl"]) == (True, 0)
    monkeypatch.setattr(machine, "memory", 1000)
    for options, refusal in [
        ({"shards": 2}, "2 shards need a GPU each.* has 1.* shards_per_gpu"),
        ({"shards": 3, "shards_per_gpu": 2}, "3 shards need a GPU for every 2.* has 1"),
        ({"shards_per_gpu": 2}, "shards_per_gpu is set but shards is not"),
        ({"shards": 3, "shards_per_gpu": 4}, "does not fit.* may use 2.79e-07 GiB"),
    ]:
        with pytest.raises(cp.InputError, match=refusal):
            cp.solve(PROBLEM, **options, **CUDA)


def test_memory_goes_back_to_a_gpu_and_a_full_one_is_named(machine, monkeypatch):
    before = machine.live
    cp.solve(PROBLEM, **CUDA)
    assert machine.counts["bytes left"] <= before
    monkeypatch.setattr(machine, "memory", before + 1000)
    with pytest.raises(cp.InputError, match="GPU 0 is full"):
        cp.solve(PROBLEM, memory_limit=1, **CUDA)


def test_running_out_of_memory_while_packing_leads_to_the_lean_layout(machine, monkeypatch):
    """The pool has lost what the packed copy needs, though the estimate counts on it."""
    problem, before = lps.solvable(0, 200, 400, 0.9), machine.live
    lean = Footprint(problem.A.nnz, *problem.A.shape).gpu_lean_bytes()
    monkeypatch.setattr(machine, "fragmented", machine.memory - before - int(1.2 * lean))
    result = cp.solve(problem, iteration_limit=20, **CUDA)
    assert not machine.counts["step_interior"]
    assert result.message.count("took the lean layout") == 1
    planned = cp.solve(problem, iteration_limit=20, memory_limit=1.01 * lean / GIB, **CUDA)
    assert (lps.bits(result), "lean" in planned.message) == (lps.bits(planned), False)


@pytest.mark.parametrize("error", FULL)
def test_only_the_gpus_own_lack_of_memory_is_blamed_on_it(machine, error):
    gpu = Gpu(0)
    with pytest.raises(cp.InputError, match="GPU 0 is full"), gpu.active():
        raise error
    with pytest.raises(MemoryError, match="Unable to allocate"), gpu.active():
        np.empty(1 << 58)


def test_the_pool_makes_room_for_a_graph(machine, monkeypatch):
    gpu = Gpu(0)
    for share, is_kept in (0.5, True), (0.99, False):
        monkeypatch.setattr(machine, "cached", share * (machine.memory - machine.live))
        with gpu.active():
            gpu.captured(lambda: None)
        assert bool(machine.cached) == is_kept


@pytest.mark.parametrize("error", FULL)
def test_one_full_gpu_takes_its_peer_to_the_lean_layout(machine, monkeypatch, error):
    packed = KeptLines.packed

    def full_on_the_second(kept, *arguments):
        if kept.whole.gpu.index == 1:
            raise error
        return packed(kept, *arguments)

    monkeypatch.setattr(KeptLines, "packed", full_on_the_second)
    result = cp.solve(PROBLEM, shards=2, **CUDA)
    lps.assert_optimal(PROBLEM, result, 1e-6)
    assert "GPU 1 ran out of memory" in result.message


def test_values_with_codes_take_a_third_less_and_leave_room_to_pack(machine):
    rng = np.random.default_rng(0)
    A = rng.integers(1, 4, (200, 512)).astype(float)
    lean = Footprint(A.size, *A.shape).gpu_lean_bytes()
    before = machine.peak = machine.live
    problem = cp.Problem(rng.normal(size=512), A, 1, 2)
    cp.solve(problem, memory_limit=(lean + 12 * A.size) / GIB, iteration_limit=3, **CUDA)
    assert machine.counts["step_interior"]
    assert machine.peak - before < lean + 12 * A.size


def test_a_new_cut_in_the_middle_of_a_solve(on_gpus, tmp_path):
    result = cp.solve(PROBLEM, out=tmp_path, tuning=Tuning(fine_cut_at=50), **on_gpus(2))
    assert "cutting" in [stage.name for stage in result.stages]
    assert_verified_optimum(PROBLEM, tmp_path)


@pytest.mark.parametrize("shards", [1, 2])
def test_the_metric_solves_power_flow_in_a_few_hundred_steps(on_gpus, shards):
    problem = lps.power_flow(30, 2)
    result = cp.solve(problem, tuning=WITH_METRIC, iteration_limit=400, **on_gpus(shards))
    lps.assert_optimal(problem, result, 1e-6, "componentwise")


def test_plain_steps_go_on_if_one_gpu_has_no_room_for_its_factor(machine, monkeypatch):
    tree, refusals = Planner.tree, []

    def full_on_the_second(planner):
        if standin.device.current.devices[-1] == 1:
            refusals.append(planner)
            raise FULL[0]
        return tree(planner)

    monkeypatch.setattr(Planner, "tree", full_on_the_second)
    lps.assert_optimal(PROBLEM, cp.solve(PROBLEM, shards=2, tuning=WITH_METRIC, **CUDA), 1e-6)
    assert len(refusals) == 1


def test_the_metric_moves_between_cpu_and_gpu(gpus, tmp_path):
    problem = lps.solvable(2, 30, 60)
    for device, limit in [("cpu", 85), ("cuda", 95), ("cpu", None)]:
        options = {"device": device, "iteration_limit": limit, "presolve": "off", "tol": 1e-9}
        cp.solve(problem, out=tmp_path, tuning=WITH_METRIC, **options)
        state = json.loads(max(tmp_path.glob("checkpoints/*/manifest.json")).read_text())["state"]
        assert state["main"]["method"]["metric"]["scales"]
    assert_verified_optimum(problem, tmp_path)
