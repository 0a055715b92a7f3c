"""Timing one GPU: our step, beside cuSPARSE's two products and the memory's bandwidth."""

import importlib
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike

from cluster_pdlp.engines.local import LocalEngine
from cluster_pdlp.engines.machine import available_cpus
from cluster_pdlp.generators import FAMILIES
from cluster_pdlp.generators.in_memory import as_problem
from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.model.errors import Error
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.shard.halpern.move import StepSizes
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.shard.run import Run
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.tools.bare_steps import bare_run

# Ten million nonzeros each, so that a step's arrays exceed any GPU's cache.
SAMPLES: dict[str, dict[str, Any]] = {
    "design-match": {"preset": "small", "treated": 41_000, "controls": 200_000},
    "heat-source": {"preset": "small", "grid": 108},
    "production-inventory": {"factories": 20, "periods": 134},
    "qap": {"facilities": 48},
    "supply-chain": {"preset": "medium", "commodities": 50},
}
REPEATS, _ROUNDS = 128, 3
COPIED_BYTES = 1 << 28
_SIZES = StepSizes(1.0, 1.0)
_STEP_BYTES_PER_NONZERO, _STEP_BYTES_PER_LINE = 16, 28  # in single precision, with no narrow slice


@dataclass
class Timing:
    """The microseconds that things take on one LP, each the least of a few rounds."""

    name: str
    nonzeros: int
    step: float
    step_in_double: float
    step_bandwidth: float  # GB/s
    check: float
    packing: float  # with the capture of the graphs
    cusparse: float | None = None  # Ax and Aᵀy, each with a matrix of its own
    cusparse_in_double: float | None = None
    cusparse_calls: float | None = None  # the same on one entry, which is all CuPy's overhead


@dataclass
class GpuBenchmark:
    """What `doctor --benchmark` has measured, and whatever kept it from measuring more."""

    bandwidth: float | None = None  # GB/s read and written, in a copy within the GPU
    timings: list[Timing] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failed: bool = False


def benchmark_gpu() -> GpuBenchmark:
    """Time the first GPU on one LP of each family."""
    found = GpuBenchmark()
    try:
        with closing(LocalEngine(1, available_cpus(), [0])) as engine:
            found.bandwidth = engine.call(copying_bandwidth, COPIED_BYTES, REPEATS)[0]
            for name, parameters in SAMPLES.items():
                problem = as_problem(FAMILIES[name].of(**parameters))
                timing, note = time_problem(engine, name, problem, REPEATS)
                found.timings.append(timing)
                found.notes += filter(None, [note])
            found.notes += engine.call(Shard.warnings)[0].values()
    except (Error, MemoryError) as error:
        found.notes.append(f"FAILED: {error}")
        found.failed = True
    found.notes = [*dict.fromkeys(found.notes)]
    return found


def time_problem(
    engine: LocalEngine, name: str, problem: Problem, repeats: int
) -> tuple[Timing, str | None]:
    """Load `problem` on one shard's GPU and time it there. A note says why cuSPARSE did not run."""
    with bare_run(engine, problem, Options(device="cuda")) as shards:
        (timing,) = shards.call(_time_steps, name, repeats)
    return timing, engine.call(_add_cusparse, problem, timing, repeats)[0]


def _microseconds(gpu: Gpu, work: Callable[[], object], repeats: int = 1) -> float:
    """The time of `work`, after a first round in which it may compile and capture."""
    times = []
    for _ in range(1 + _ROUNDS):
        gpu.stream.synchronize()
        started = time.perf_counter()
        for _ in range(repeats):
            work()
        gpu.stream.synchronize()
        times.append(time.perf_counter() - started)
    return 1e6 * min(times[1:]) / repeats


def copying_bandwidth(shard: Shard, size: int, repeats: int) -> float:
    """The GB/s that a copy of `size` bytes reads and writes, within the shard's GPU."""
    gpu = cast(Gpu, shard.device)
    source, target = (gpu.xp.arange(size // 8) for _ in range(2))  # zeros may copy faster
    return 2e-3 * size / _microseconds(gpu, lambda: np.copyto(target, source), repeats)


def _time_steps(run: Run, name: str, repeats: int) -> Timing:
    operator, steps = run.operator, cast(HalpernSteps, run.steps)
    gpu = cast(Gpu, operator.device)

    def step(double: bool) -> float:
        steps.set_precision(double)
        run.restart()
        return _microseconds(gpu, lambda: steps.advance(repeats, _SIZES)) / repeats

    in_double, in_single = step(True), step(False)
    check = _microseconds(gpu, lambda: gpu.fetch(steps.advance_and_record(1, _SIZES)))

    def repack() -> None:
        steps.park()
        steps.advance(repeats - 1, _SIZES)  # which takes graphs of every length

    packing = _microseconds(gpu, repack) - (repeats - 1) * in_single
    lines = operator.rows.size + operator.columns.size
    read = _STEP_BYTES_PER_NONZERO * operator.nonzeros + _STEP_BYTES_PER_LINE * lines
    return Timing(
        name, operator.nonzeros, in_single, in_double, read / in_single / 1e3, check, packing
    )


def _add_cusparse(shard: Shard, problem: Problem, timing: Timing, repeats: int) -> str | None:
    """Add cuSPARSE's times to `timing`, or return why there are none."""
    gpu = cast(Gpu, shard.device)
    try:
        timing.cusparse = _time_cusparse(gpu, problem.A, np.float32, repeats)
        timing.cusparse_in_double = _time_cusparse(gpu, problem.A, np.float64, repeats)
        one_entry = scipy.sparse.eye_array(1, format="csr")
        timing.cusparse_calls = _time_cusparse(gpu, one_entry, np.float64, repeats)
    except (ImportError, OSError, RuntimeError) as error:
        return f"cuSPARSE did not run: {' '.join(str(error).split())}"
    return None


def _time_cusparse(gpu: Gpu, A: scipy.sparse.csr_array, dtype: DTypeLike, repeats: int) -> float:
    spmv = importlib.import_module("cupyx.cusparse").spmv
    csr_matrix = importlib.import_module("cupyx.scipy.sparse").csr_matrix

    def operands(matrix: scipy.sparse.csr_array) -> tuple[Any, Any, Any]:
        indices = (array.astype(np.int32) for array in (matrix.indices, matrix.indptr))
        on_gpu = csr_matrix(
            tuple(map(gpu.upload, (matrix.data.astype(dtype), *indices))), matrix.shape
        )
        out, vector = (gpu.xp.ones(size, dtype) for size in matrix.shape)
        return on_gpu, vector, out

    both = operands(A), operands(A.T.tocsr())  # in turn, as in a step, or one might stay cached
    return _microseconds(gpu, lambda: [spmv(*product) for product in both], repeats)
