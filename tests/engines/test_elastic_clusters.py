"""Clusters that start with no worker, lose and regain nodes, or shut down when they seem idle."""

import gc
import logging
import os
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import ray
from distributed import LocalCluster
from ray._raylet import AuthenticationTokenLoader, GcsClient
from ray.autoscaler.v2.instance_manager.config import NodeTypeConfig
from ray.autoscaler.v2.scheduler import ResourceDemandScheduler, SchedulingRequest
from ray.autoscaler.v2.sdk import get_cluster_resource_state
from ray.cluster_utils import Cluster

import cluster_pdlp as cp
from cluster_pdlp import engines
from cluster_pdlp.engines.placement import Demand
from cluster_pdlp.jobs import submit
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from tests import instances, lps
from tests.engines.conftest import remove_node
from tests.jobs.folders import assert_verified_optimum, events, until

GIB = 1 << 30
BILLION = Header("large", 10**8, 10**8, 10**9)
PROBLEM = lps.solvable(1, 40, 60)
ENDLESS = {"tol": 1e-300, "time_limit": 120, "presolve": "off", "checkpoint_every": 0.3}


@pytest.fixture(scope="module")
def head(ray_settings):
    """A Ray head without CPUs, to which this process is connected."""
    with pytest.MonkeyPatch.context() as patch:
        for name, value in ray_settings.items():
            patch.setenv(name, value)
        AuthenticationTokenLoader.instance().reset_cache()
        nodes = Cluster(initialize_head=True, head_node_args={"num_cpus": 0})
        try:
            ray.init(nodes.address)
            yield nodes
        finally:
            ray.shutdown()
            nodes.shutdown()


@pytest.fixture
def empty_ray(head):
    yield head
    for node in list(head.worker_nodes):
        remove_node(head, node, allow_graceful=True)


def pending_bundles():
    """What an autoscaler would see."""
    groups = ray.util.placement_group_table().values()
    pending = (group for group in groups if group["state"] == "PENDING")
    return [bundle for group in pending for bundle in group["bundles"].values()]


def nodes_that_ray_would_launch(cluster, at_most):
    """Ask the planner of Ray's autoscaler, for nodes of 32 CPUs."""
    state = get_cluster_resource_state(GcsClient(address=cluster.address))
    node = NodeTypeConfig("shard", 0, at_most, resources={"CPU": 32, "memory": 180 * GIB})
    request = SchedulingRequest(
        disable_launch_config_check=True,
        node_type_configs={"shard": node},
        resource_requests=state.pending_resource_requests,
        gang_resource_requests=state.pending_gang_resource_requests,
    )
    return sum(launch.count for launch in ResourceDemandScheduler().schedule(request).to_launch)


def dask(workers, **settings):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": True}
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, silence_logs=logging.CRITICAL, **local, **settings
    )


@contextmanager
def solving(job, **options):
    """Solve without end on another thread, and at the end cancel, finish and verify."""
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(cp.solve, PROBLEM, out=job, **ENDLESS, **options)

        def wait_for(kind, count=1):
            until(
                lambda: (
                    running.done() or (any(job.glob("log/*")) and len(events(job, kind)) >= count)
                )
            )
            assert not running.done(), running.result()

        try:
            yield wait_for
        finally:
            cp.Job(job).cancel()
    assert running.result().status == "interrupted"
    cp.solve(PROBLEM, out=job)
    assert_verified_optimum(PROBLEM, job)


def test_ray_is_asked_for_a_billion_nonzeros_and_the_job_is_sized_by_what_comes(empty_ray):
    def start():
        with engines.start(Options(engine="ray", failure_timeout=8), BILLION) as engine:
            return engine.shards.size, engine.threads

    with ThreadPoolExecutor(1) as thread:
        started = thread.submit(start)
        until(lambda: len(pending_bundles()) == Demand.of(Options(), BILLION).units)
        bundles, launched = pending_bundles(), nodes_that_ray_would_launch(empty_ray, at_most=4)
        for _ in range(2):
            empty_ray.add_node(num_cpus=4, memory=100 * GIB)
        assert started.result() == (2, 4)
    assert launched == 4
    assert sum(bundle["CPU"] for bundle in bundles) >= 100
    assert sum(bundle["memory"] for bundle in bundles) >= 40 * GIB
    until(lambda: not pending_bundles())


@pytest.mark.parametrize("stop", ["signal", "cancel"])
def test_a_job_that_waits_for_ray_nodes_can_be_stopped(empty_ray, tmp_path, stop):
    def stop_it():
        until(pending_bundles)
        os.kill(os.getpid(), signal.SIGINT) if stop == "signal" else cp.Job(tmp_path).cancel()

    threading.Thread(target=stop_it).start()
    with pytest.raises(KeyboardInterrupt):
        cp.solve(PROBLEM, out=tmp_path, engine="ray", shards=2, threads=2, startup_timeout=1000)
    until(lambda: not pending_bundles())


def test_a_job_grows_back_when_a_ray_node_returns(empty_ray, tmp_path):
    spot, _ = (empty_ray.add_node(num_cpus=1) for _ in range(2))
    with solving(tmp_path, engine="ray", shards=2, failure_timeout=6) as wait_for:
        wait_for("checkpoint")
        remove_node(empty_ray, spot, allow_graceful=True)
        wait_for("resume")
        assert [sorted(bundle) for bundle in until(pending_bundles)] == [["CPU", "memory"]]
        empty_ray.add_node(num_cpus=1)
        wait_for("resume", 2)
    assert [line["shards"] for line in events(tmp_path, "start")][:3] == [2, 1, 2]
    assert len(events(tmp_path, "recovery")) == len(events(tmp_path, "growth")) == 1


def test_a_job_grows_back_when_a_dask_worker_returns(tmp_path):
    with dask(2) as cluster:
        options = {"address": cluster.scheduler_address, "shards": 2, "failure_timeout": 4}
        with solving(tmp_path, **options) as wait_for:
            wait_for("checkpoint")
            cluster.scale(1)
            wait_for("resume")
            cluster.scale(2)
            wait_for("resume", 2)
    assert [line["shards"] for line in events(tmp_path, "start")][:3] == [2, 1, 2]


def test_a_dask_scheduler_does_not_idle_out_in_mid_solve(tmp_path):
    with dask(1, scheduler_kwargs={"idle_timeout": "10s"}) as cluster:
        with solving(tmp_path, address=cluster.scheduler_address) as wait_for:
            wait_for("checkpoint")
            time.sleep(15)
            assert cluster.scheduler.status.name == "running"
        lps.assert_optimal(PROBLEM, cp.solve(PROBLEM, address=cluster.scheduler_address), 1e-6)
        until(lambda: not cluster.scheduler.tasks)
    assert not events(tmp_path, "recovery")


def test_dask_adapts_from_zero_keeps_the_workers_and_then_retires_them(tmp_path):
    with dask(0) as cluster:
        cluster.adapt(minimum=0, maximum=4, interval="200ms")
        with solving(tmp_path, address=cluster.scheduler_address, shards=2) as wait_for:
            wait_for("checkpoint", 10)
            assert len(cluster.scheduler.workers) == 2
        until(lambda: not cluster.scheduler.workers)
        lps.assert_optimal(PROBLEM, cp.solve(PROBLEM, address=cluster.scheduler_address), 1e-6)
    assert events(tmp_path, "waiting")
    assert not events(tmp_path, "recovery")


def test_an_embedded_dask_leaves_no_scheduler_in_memory():
    def schedulers():
        gc.collect()
        return sum(type(each).__name__ == "Scheduler" for each in gc.get_objects())

    counts = []
    for _ in range(3):
        with engines.start(Options(engine="dask"), Header("", 1, 1, 1)):
            pass
        counts.append(schedulers())
    assert counts[2] <= counts[1]


def test_a_dask_job_submitted_through_a_tunnel_that_then_closes(tmp_path, monkeypatch):
    def through_tunnel(options, *arguments):
        return launch(Options.of({"address": cluster.scheduler_address}), *arguments)

    source, launch = instances.save(PROBLEM, tmp_path / "lp"), submit.launch
    monkeypatch.setattr(submit, "launch", through_tunnel)
    with dask(1) as cluster, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert cp.submit(source, tmp_path / "job", address=address).wait().status == "optimal"
