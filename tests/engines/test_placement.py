"""What a job takes of the nodes that are up, and of a machine's limits."""

import pytest

from cluster_pdlp.engines import machine
from cluster_pdlp.engines.placement import Node, shard_nodes, shards_and_threads
from cluster_pdlp.engines.startup import Startup
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options

GIB = 1 << 30
BILLION = Header("large", 10**8, 10**8, 10**9)


@pytest.mark.parametrize(
    ("cpus", "shape"),
    [([4, 32, 32, 32, 32], (4, 32)), ([16, 16, 32, 32], (6, 16)), ([0, 31, 32, 32], (3, 31))],
)
def test_unequal_nodes_leave_few_cores_idle(cpus, shape):
    nodes = [Node(count, 8 * GIB * count) for count in cpus]
    size, threads = shards_and_threads(nodes, Options(), BILLION)
    assert (size, threads) == shape
    assert len(shard_nodes(nodes, threads)) >= size


@pytest.mark.parametrize(
    ("cpus", "gib", "asks"), [(0, 0, True), (2, 256, True), (64, 8, True), (64, 256, False)]
)
def test_nodes_are_asked_for_if_those_that_are_up_are_far_too_small(cpus, gib, asks):
    asked, options = [], Options(startup_timeout=0.1)
    Startup(options, BILLION, None, None).await_nodes(lambda: [Node(cpus, gib * GIB)], asked.append)
    assert bool(asked) == asks


@pytest.mark.parametrize(
    ("memberships", "files"),
    [
        (
            "0::/slurm/job_7/step_0/task_0\n",
            {
                "slurm/job_7/memory.max": GIB,
                "slurm/job_7/step_0/task_0/memory.max": "max",
                "slurm/job_7/step_0/cpu.max": "50000 100000",
            },
        ),
        (
            "4:memory:/slurm/job_7/step_0\n2:cpu,cpuacct:/slurm\n0::/\n",
            {
                "memory/slurm/job_7/memory.limit_in_bytes": GIB,
                "cpu/cpu.cfs_quota_us": -1,
                "cpu/cpu.cfs_period_us": 100000,
                "cpu/slurm/cpu.cfs_quota_us": 100000,
                "cpu/slurm/cpu.cfs_period_us": 100000,
            },
        ),
        ("0::/as/the/host/names/it\n", {"memory.max": GIB, "cpu.max": "100000 100000"}),
    ],
)
def test_the_limits_of_slurm_and_of_containers(tmp_path, monkeypatch, memberships, files):
    for name, content in {**files, "memberships": memberships.strip()}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "MEMBERSHIPS", tmp_path / "memberships")
    assert (machine.usable_memory(), machine.available_cpus()) == (int(0.85 * GIB), 1)
