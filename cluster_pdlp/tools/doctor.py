"""What this installation has, and whether each device computes what SciPy does."""

import platform
from collections import ChainMap
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import metadata
from typing import Literal

import numpy as np
import scipy.sparse

from cluster_pdlp import engines
from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.engines.local import LocalEngine
from cluster_pdlp.engines.machine import available_cpus, usable_memory
from cluster_pdlp.engines.placement import Node
from cluster_pdlp.exchange.gpu.connection import NcclStuckError
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.jobs.monitor import JobMonitor
from cluster_pdlp.jobs.timing import LoadTimer
from cluster_pdlp.jobs.transient import TransientSolver
from cluster_pdlp.kernels.cuda.installation import cuda_versions, gpu_names, require_gpus
from cluster_pdlp.loaded.gathering import whole_vectors
from cluster_pdlp.loading.footprint import GIB
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.errors import Error, InputError
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.packages import missing
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.version import __version__
from cluster_pdlp.shard.halpern.move import StepSizes
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.tools.bare_steps import bare_run
from cluster_pdlp.tools.gpu_benchmark import GpuBenchmark, benchmark_gpu
from cluster_pdlp.tools.reach import Access, Link, measure_links, try_input, try_output
from cluster_pdlp.tools.verify import Check, judge

_PACKAGES = """numpy scipy numba pyarrow duckdb highspy qdldl pymetis pyzmq ray
distributed""".split()  # noqa: SIM905
_STEPS, _ROUNDING, _SINGLE_ROUNDING = 40, 1e-9, 1e-3
METHODS: tuple[Literal["halpern", "pdlp"], ...] = "halpern", "pdlp"

Start = Callable[[], AbstractContextManager[Engine]]


@dataclass
class DeviceReport:
    """The checks made on a CPU, a GPU, or several together, or the error that ended them."""

    name: str
    checks: list[Check] = field(default_factory=list)
    exchange: str | None = None  # how its GPUs reach each other
    error: str | None = None
    warnings: list[str] = field(default_factory=list)  # of what its GPUs have had to do without

    @property
    def passed(self) -> bool:
        return not self.error and all(check.passed for check in self.checks)


@dataclass
class Diagnosis:
    """Everything that the `doctor` command shows."""

    versions: dict[str, str]
    nodes: list[Node]  # of the cluster
    devices: list[DeviceReport]
    no_gpu: str | None  # why this machine has none
    links: list[Link] = field(default_factory=list)
    storage: list[Access] = field(default_factory=list)
    benchmark: GpuBenchmark | None = None
    not_installed: list[str] = field(default_factory=lambda: missing(*_PACKAGES))

    @property
    def passed(self) -> bool:
        if self.benchmark and self.benchmark.failed:
            return False
        faults = [access.error for access in self.storage]
        return all(device.passed for device in self.devices) and not any(faults)


def diagnose(options: Options, source: str | None = None, benchmark: bool = False) -> Diagnosis:
    """Examine this machine, and the cluster at `options.address` if there is one.

    The cluster's nodes, or else this machine, try the input `source` and the folder `options.out`.
    With `benchmark`, this machine's first GPU is timed.
    """
    if benchmark:
        require_gpus()
    trials = [
        (trial, StoragePath.of(location))
        for trial, location in [(try_input, source), (try_output, options.out)]
        if location
    ]

    def examine_reach(engine: Engine) -> None:
        found.links += measure_links(engine.shards)
        for trial, location in trials:
            found.storage += trial(engine.shards, location)

    versions, no_gpu = dict(_versions()), None
    name = f"cpu: {available_cpus()} cores, {usable_memory() / GIB:.1f} GiB usable"
    devices = [_examine(name, "cpu", _local)]
    try:
        names = gpu_names()
        versions |= cuda_versions()
    except InputError as error:
        names, no_gpu = [], str(error)
    for index, name in enumerate(names):
        devices.append(_examine(f"cuda {index}: {name}", "cuda", partial(_local, index)))
    if len(names) > 1:
        together = partial(_local, *range(len(names)))
        devices.append(_examine(f"all {len(names)} GPUs in one process", "cuda", together))
    # NCCL needs a process for each GPU. With an address, the cluster's GPUs try it instead.
    if len(names) > 1 and not (options.address or missing(*engines.PACKAGES["ray"])):
        apart = _on_cluster({"engine": "ray"}, "cuda", len(names))
        devices.append(_examine(f"all {len(names)} GPUs under Ray", "cuda", apart))
    nodes = engines.nodes_of(options) if options.address else []
    found = Diagnosis(versions, nodes, devices, no_gpu)
    found.devices += _examine_cluster(options, nodes, examine_reach)
    if not any(node.cpus for node in nodes):
        with _local() as engine:
            examine_reach(engine)
    found.benchmark = benchmark_gpu() if benchmark else None
    return found


def _versions() -> Iterator[tuple[str, str]]:
    yield "python", platform.python_version()
    yield "cluster-pdlp", __version__
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            yield package, metadata.version(package)  # of the first copy, which Python imports


def _local(*gpus: int) -> AbstractContextManager[Engine]:
    """An engine in this process, with a shard on each of `gpus`, or else one on the CPU."""
    size = len(gpus) or 1
    return closing(LocalEngine(size, max(1, available_cpus() // size), gpus))


def _on_cluster(where: dict[str, str | None], device: str, shards: int) -> Start:
    options = Options.of({**where, "device": device, "shards": shards, "threads": 1})
    return partial(engines.start, options, MemoryInstance(_sample(1, 1)).header)


def _examine_cluster(
    options: Options, nodes: list[Node], on_each_node: Callable[[Engine], None]
) -> Iterator[DeviceReport]:
    counts = {
        "cpu": sum(node.cpus > 0 for node in nodes),
        "cuda": sum(node.gpus or 0 for node in nodes),
    }
    for device, shards in counts.items():
        if shards:
            start = _on_cluster(
                {"address": options.address, "ports": options.ports}, device, shards
            )
            name = f"{options.engine}: {shards} × {device}"
            yield _examine(name, device, start, on_each_node if device == "cpu" else None)


def _examine(
    name: str, kind: str, start: Start, first: Callable[[Engine], object] | None = None
) -> DeviceReport:
    device = DeviceReport(name)
    options = Options.of({"device": kind, "tol": 1e-5, "presolve": "off", "iteration_limit": 10**5})
    try:
        with start() as engine:
            if first:
                first(engine)
            device.checks += _check_steps(engine, options)
            for method in METHODS:
                device.checks.append(_check_solve(engine, replace(options, method=method)))
            if engine.shards.size > 1:
                device.exchange = engine.shards.call(_exchange)[0]
            device.warnings += ChainMap(*engine.shards.call(Shard.warnings)).values()
    except NcclStuckError as error:
        cause = str(error)
        return _examine(name, kind, start, lambda new: new.shards.call(Shard.forgo_nccl, cause))
    except (Error, MemoryError) as error:
        device.error = str(error)
    return device


def _exchange(shard: Shard) -> str | None:
    return shard.gpu_transport.name if shard.gpu_transport else None


def _sample(rows: int, columns: int) -> Problem:
    """A random LP that has an optimum, with rows from empty to full."""
    rng = np.random.default_rng(0)
    densities = np.geomspace(0.1 / columns, 1, rows)[:, None]
    A = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < densities)
    activities = A @ rng.random(columns)
    return Problem(rng.normal(size=columns), A, activities - 0.1, activities + 0.1, 0, 1)


def _check_steps(engine: Engine, options: Options) -> list[Check]:
    """Compare a product and unscaled Halpern steps, in both precisions, with SciPy's."""
    problem = _sample(40, 3000)

    def stepped(double: bool) -> tuple[Vector, Vector, Vector]:
        with bare_run(engine, problem, options, double) as shards:
            shards.steps.call(HalpernSteps.advance_and_record, _STEPS, StepSizes(1.0, 1.0))
            shards.steps.call(HalpernSteps.measure)
            (x, _), (activities, y) = whole_vectors(shards, "column"), whole_vectors(shards, "row")
        return activities, x, y

    (activities, x, y), (_, *single), expected = stepped(True), stepped(False), _halpern(problem)
    return [
        Check(f"error of {name}", float(abs(found - wanted).max()), limit)
        for name, found, wanted, limit in [
            ("Ax", activities, problem.A @ x, _ROUNDING),
            (f"x after {_STEPS} steps", x, expected[0], _ROUNDING),
            (f"y after {_STEPS} steps", y, expected[1], _ROUNDING),
            ("both in single precision", np.hstack(single), np.hstack(expected), _SINGLE_ROUNDING),
        ]
    ]


def _halpern(problem: Problem) -> tuple[Vector, Vector]:
    A = scipy.sparse.csr_array(problem.A)
    tau, sigma = (1 / abs(A).sum(axis).clip(0.01) for axis in (0, 1))
    x, y = np.zeros(A.shape[1]), np.zeros(A.shape[0])
    for k in range(_STEPS):
        new_x = np.clip(x - tau * (problem.c - A.T @ y), problem.col_lower, problem.col_upper)
        pushed = A @ (2 * new_x - x) - y / sigma
        new_y = sigma * (np.clip(pushed, problem.row_lower, problem.row_upper) - pushed)
        x, y = ((k + 1) / (k + 2) * (2 * new - old) for new, old in [(new_x, x), (new_y, y)])
    return new_x, new_y


def _check_solve(engine: Engine, options: Options) -> Check:
    instance = MemoryInstance(_sample(8, 20))
    result = TransientSolver(instance, options, JobMonitor()).attempt(LoadTimer(), True, engine)
    faults = [
        not check.passed for check in judge(instance, result, result._vectors, options).checks
    ]
    faults.append(result.status != "optimal")
    return Check(f"faults in a solve with {options.method}", sum(faults), 0)
