"""Every CUDA kernel against its twin for the CPU, through the orders that use it."""

import re
from contextlib import closing
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.engines.local import LocalEngine
from cluster_pdlp.kernels.cuda import gpu as gpu_module
from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.cuda.launching import is_single, kernel_names, source
from cluster_pdlp.kernels.cuda.packing import upload_matrix
from cluster_pdlp.kernels.products.sparse import (
    LARGEST,
    PRODUCT,
    SMALLEST,
    SMALLEST_SIGNIFICANT,
    SUM,
    Sparse,
)
from cluster_pdlp.kernels.steps import halpern as halpern_kernels
from cluster_pdlp.kernels.steps import laggards, shifting, weights
from cluster_pdlp.kernels.steps.metric import Scales
from cluster_pdlp.loaded.gathering import whole_vectors
from cluster_pdlp.loaded.problem import Loaded
from cluster_pdlp.loaded.run import begin_run
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import KINDS
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.shard.certificates.rays import FROM_ITERATES, Ray, Rays
from cluster_pdlp.shard.halpern.layouts import cuda_graphs
from cluster_pdlp.shard.halpern.layouts.layout import Layout
from cluster_pdlp.shard.halpern.metric import preconditioner
from cluster_pdlp.shard.halpern.move import StepSizes
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.shard.pdlp.online import OnlineSettings
from cluster_pdlp.shard.pdlp.steps import AdaptiveSteps, AdaptiveStepSize
from cluster_pdlp.shard.run import Run
from cluster_pdlp.solver.scaling import find_scales
from cluster_pdlp.tools.bare_steps import bare_run
from tests import lps, qps

# Both sides of each change in a line's lanes or pieces.
LENGTHS = [0, 1, 2, 16, 17, 32, 33, 64, 65, 128, 129, 256, 257, 512, 513, 1024, 1025, 2900]


def ragged(rng, width=3000):
    A = np.zeros((24, width))
    for row, length in zip(A, rng.permutation(LENGTHS + [3] * 6), strict=True):
        row[rng.choice(width, length, replace=False)] = rng.normal(size=length)
    return A


def problem_of(seed):
    """Wide or tall, and with a bound for each column or one for all."""
    rng = np.random.default_rng(seed)
    A = ragged(rng).T if seed % 2 else ragged(rng)
    x = rng.random(A.shape[1])
    columns = (0, np.inf) if seed % 4 > 1 else lps.bounds_around(rng, x)[:2]
    return cp.Problem(rng.normal(size=len(x)), A, *lps.bounds_around(rng, A @ x)[:2], *columns)


def uploaded(gpu, A):
    return upload_matrix(gpu, Sparse.of(scipy.sparse.csr_array(A)), A.shape[1])


@pytest.mark.parametrize("seed", range(3))
def test_folds_of_empty_short_and_very_long_lines(gpus, seed):
    rng, gpu = np.random.default_rng(seed), Gpu(0)
    A = ragged(rng, 20_000)
    A[seed], v = rng.normal(size=20_000), rng.random(20_000)
    A[seed, ::7] *= 1e-12
    terms = np.ma.masked_equal(abs(A) * v, 0)
    expected = {PRODUCT: A @ v, SUM: abs(A) @ v}
    expected |= {LARGEST: terms.max(1).filled(0), SMALLEST: terms.min(1).filled(np.inf)}
    expected[SMALLEST_SIGNIFICANT] = np.ma.masked_where(abs(A) < 1e-9, terms).min(1).filled(np.inf)
    with gpu.active():
        lines, out = uploaded(gpu, A.T)[1] if seed else uploaded(gpu, A)[0], gpu.xp.empty(len(A))
        for how, values in expected.items():
            lines.fold(how, gpu.upload(v), out)
            assert out.get() == pytest.approx(values, rel=1e-11)


def test_entries_beyond_32_bits(gpus):
    class Far:
        """The array as if 2³³ entries came before it."""

        def __init__(self, array):
            self.flags, self.dtype = array.flags, array.dtype
            self.data = SimpleNamespace(ptr=array.data.ptr - 2**33 * array.dtype.itemsize)

        def __len__(self):
            return 2**34

    A, gpu = ragged(np.random.default_rng(0)), Gpu(0)
    with gpu.active():
        (rows, _), ones, out = uploaded(gpu, A), gpu.xp.ones(3000), gpu.xp.empty(len(A))
        near = rows.matrix
        near.slices[:, 0] = near.slices[:, 0] + np.uint32(2**33 // 32)
        rows.matrix = near._replace(indices=Far(near.indices), values=Far(near.values))
        rows.fold(PRODUCT, ones, out)
        assert out.get() == pytest.approx(A.sum(1))


def rays(shards):
    for kind in KINDS:
        candidates = [Ray(kind, source) for source in FROM_ITERATES]
        sizes = np.max(shards.rays.call(Rays.scaled_sizes, candidates), axis=0).tolist()
        sized = [
            ray._replace(scaled_size=size) for ray, size in zip(candidates, sizes, strict=True)
        ]
        yield sizes, [shards.rays.call(Rays.measure, ray, True) for ray in sized if ray.scaled_size]


def sum_weights_in_double(steps):
    """These sums are kept in single precision, which rounds more than the twins may differ."""
    sums = steps.weight_sums
    sums.update({kind: vector.astype(float) for kind, vector in sums.items()})


def halpern(shards, double=True, packed=True):
    shards.call(Run.use_steps, HalpernSteps, Tuning(packed=packed), True)
    shards.steps.call(HalpernSteps.set_precision, double)
    if double:
        shards.steps.call(sum_weights_in_double)
    for epoch in range(3):
        shards.call(Run.restart, epoch > 0)
        shards.steps.call(HalpernSteps.advance, 3, StepSizes(0.5, 1.5))
        shards.call(Run.park)
        check = shards.steps.reduce(HalpernSteps.advance_and_record, 4, StepSizes(0.5, 1.5))
        shards.steps.call(HalpernSteps.learn_weights, check.move.mean_distances)
        shards.steps.call(HalpernSteps.restart_in_place)
        check = shards.steps.reduce(HalpernSteps.advance_and_record, 36, StepSizes(0.5, 1.5))
        yield check
        yield shards.steps.reduce(HalpernSteps.measure)
        if not epoch:
            yield shards.reduce(Run.audit, 1e-2)
            yield list(rays(shards))
        shards.steps.call(HalpernSteps.learn_weights, check.move.mean_distances)
        shards.steps.call(HalpernSteps.favour_laggards, 0.5)
        shards.steps.call(HalpernSteps.add_weights)
        yield shards.call(
            lambda s: [s.operator.device.to_host(v).sum() for v in s.steps.weight_sums.values()]
        )
        members = shards.steps.reduce(
            HalpernSteps.propose_working_set, 0.1, dict.fromkeys(KINDS, 0.01), True
        )
        assert members.kept_rows + members.kept_columns < members.rows + members.columns
        yield members
        shards.steps.call(HalpernSteps.adopt_working_set)


def metric(shards, packed=True):
    shards.call(Run.use_steps, HalpernSteps, Tuning(packed=packed))
    shards.steps.call(HalpernSteps.set_precision, True)
    shards.steps.call(HalpernSteps.use_metric, Scales(2.0, 0.5, 3.0))
    for epoch in range(2):
        shards.call(Run.restart, epoch > 0)
        shards.steps.reduce(HalpernSteps.advance_and_record, 3, StepSizes(0.5, 1.5))
        yield shards.steps.reduce(HalpernSteps.measure)
        yield (distances := shards.steps.reduce(HalpernSteps.metric_distances))
        assert distances.lines
        shards.steps.call(HalpernSteps.learn_metric, Scales(1.0, 2.0, 1.5))


def adaptive(shards):
    shards.call(Run.use_steps, AdaptiveSteps, OnlineSettings(0.1, 2, True))
    shards.call(Run.restart)
    pace = shards.steps.call(AdaptiveSteps.advance, 6, AdaptiveStepSize(0.5), 2.0)[0]
    yield pace.step, pace.averaged
    for bounds, average in enumerate([True, False, True]):
        shards.call(Run.set_reduced_cost_rule, bounds)
        yield shards.steps.reduce(AdaptiveSteps.load_candidate, average)
    yield shards.steps.call(AdaptiveSteps.normalized_gap, 1.0, 2.0)
    yield list(rays(shards))


def numbers(value):
    if isinstance(value, list | tuple):
        return np.concatenate([[], *map(numbers, value)])
    return np.ravel([] if value is None else value)


def trace(method, problem, size, gpus=()):
    options = Options(device="cuda" if gpus else "cpu")
    with closing(LocalEngine(size, 1, gpus)) as engine:
        shards = begin_run(Loaded(engine, MemoryInstance(problem), options))
        find_scales(shards, as_pdlp=method is adaptive)
        answers = [*method(shards), *(whole_vectors(shards, kind) for kind in KINDS)]
    return list(map(numbers, answers))


@pytest.fixture(autouse=True)
def _well_conditioned_metric(monkeypatch):
    """So that the factor magnifies rounding by less than the twins may differ."""
    monkeypatch.setattr(preconditioner, "_DAMPING", 1e-5)


def assert_twins(method, problem, gpus):
    found, expected = trace(method, problem, len(gpus), gpus), trace(method, problem, len(gpus))
    for ours, other in zip(found, expected, strict=True):
        assert ours == pytest.approx(other, rel=1e-7, abs=1e-8)


@pytest.mark.parametrize("method", [halpern, adaptive])
@pytest.mark.parametrize(("seed", "size"), [(0, 1), (1, 2), (2, 2), (3, 1)])
def test_orders_give_what_the_cpu_gives(gpus, monkeypatch, method, seed, size):
    monkeypatch.setattr(gpu_module, "MOST_BLOCKS", 3)  # so that threads take several items
    assert_twins(method, problem_of(seed), gpus(size))


@pytest.mark.parametrize(("form", "size"), [("diagonal", 1), ("factor", 2), ("all", 1), ("all", 2)])
def test_orders_on_a_quadratic_objective_give_what_the_cpu_gives(gpus, form, size):
    assert_twins(halpern, qps.solvable(0, form, 40, 100, 0.2)[0], gpus(size))


@pytest.mark.parametrize(("form", "size", "packed"), [(None, 1, 1), (None, 3, 0), ("all", 2, 1)])
def test_steps_with_the_metric_give_what_the_cpu_gives(gpus, form, size, packed):
    problem = qps.solvable(0, form, 50, 70, 0.1)[0] if form else lps.solvable(3, 60, 90, 0.1)
    assert_twins(partial(metric, packed=bool(packed)), problem, gpus(size))


def test_each_kernel_is_compared(gpus, monkeypatch):
    launch, launched = Gpu.launch, set()

    def noted_launch(gpu, name, blocks, *arguments):
        launched.update([name] * bool(blocks))
        launch(gpu, name, blocks, *arguments)

    monkeypatch.setattr(Gpu, "launch", noted_launch)
    monkeypatch.setattr(gpu_module, "MOST_BLOCKS", 2)
    for method in (halpern, adaptive):
        assert_twins(method, problem_of(0), gpus(2))
    problem = lps.solvable(0, 40, 600, 0.1)
    lean = partial(halpern, packed=False)
    assert_twins(lean, problem, gpus(2))
    assert_twins(lean, qps.solvable(0, "all", 40, 300, 0.05)[0], gpus(2))
    assert_twins(metric, lps.solvable(0, 20, 30, 0.1), gpus(2))
    assert launched == set(kernel_names())


def on_host(value):
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(on_host, value))
    return value.get() if hasattr(value, "get") else value


@pytest.mark.parametrize(("seed", "lean"), [(0, False), (1, True)])
def test_each_call_in_single_precision_gives_what_its_twin_gives(gpus, monkeypatch, seed, lean):
    """Whole runs would drift apart, so the twin gets a copy of the arguments of every call."""
    run, reduce, compared = Gpu.run, Gpu.reduce, set()

    def compare(gpu, kernel, spans, arguments, launch):
        if not (spans and is_single(arguments)):
            return launch()
        copies = on_host(arguments)
        expected, result = kernel(*spans[0], *copies), launch()
        for ours, other in [(on_host(arguments), copies), (gpu.fetch(result), expected or [])]:
            np.testing.assert_allclose(numbers(ours), numbers(other), rtol=1e-6, atol=1e-30)
        compared.add(kernel.__name__)
        return result

    def compared_run(gpu, kernel, spans, *common):
        return compare(gpu, kernel, spans, common, lambda: run(gpu, kernel, spans, *common))

    def compared_reduce(gpu, empty, kernel, spans, *common):
        launch = partial(reduce, gpu, empty, kernel, spans, *common)
        return compare(gpu, kernel, spans, common, launch)

    monkeypatch.setattr(Gpu, "run", compared_run)
    monkeypatch.setattr(Gpu, "reduce", compared_reduce)
    trace(
        partial(halpern, double=False, packed=not lean),
        lps.solvable(seed, 40, 600, 0.1),
        1,
        gpus(1),
    )
    modules = halpern_kernels, laggards, shifting, weights
    with_floats = set(re.findall(r"KERNEL (\w+)\([^{]*(?:Floats|Shifted)", source(True)))
    twins = {name for module in modules for name in with_floats if hasattr(module, name)}
    assert twins - compared == (set() if lean else {"half_step", "collect"})


@pytest.mark.parametrize("double", [False, True])
@pytest.mark.parametrize(("seed", "size"), [(0, 2), (1, 2), (3, 1)])
def test_a_burst_gives_the_bits_of_products_and_half_steps(gpus, monkeypatch, seed, size, double):
    def burst(shards):
        shards.call(Run.use_steps, HalpernSteps, Tuning())
        shards.steps.call(HalpernSteps.set_precision, double)
        shards.call(Run.restart)
        yield shards.steps.reduce(HalpernSteps.advance_and_record, 7, StepSizes(0.5, 1.5))
        yield shards.steps.reduce(HalpernSteps.measure)

    fused = trace(burst, problem_of(seed), size, gpus(size))
    monkeypatch.setattr(cuda_graphs.CapturedLayout, "run_fused", Layout.run_fused)
    assert np.array_equal(numbers(fused), numbers(trace(burst, problem_of(seed), size, gpus(size))))


def test_a_check_is_one_copy_to_the_host_and_its_steps_are_graphs(machine):
    engine, options = LocalEngine(2, 1, range(2)), Options(device="cuda")
    with closing(engine), bare_run(engine, lps.solvable(0, 40, 60), options) as shards:
        shards.steps.call(HalpernSteps.advance, 1, StepSizes(1.0, 1.0))  # which is recorded too
        machine.counts.clear()
        shards.steps.call(HalpernSteps.advance_and_record, 68, StepSizes(1.0, 1.0))
    assert machine.counts["copies to the host"] == 2
    assert machine.counts["bytes to the host"] < 2 * 400
    assert machine.counts["graph"] == 2 * len([32, 32, 2, 1])
