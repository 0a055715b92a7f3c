import logging
import secrets
from contextlib import suppress

import psutil
import pytest

from tests.gpu import standin

# Workers then have the stand-in's GPUs.
STAND_IN = {"PYTHONPATH": standin.PYTHONPATH}


def remove_node(cluster, node, allow_graceful):
    workers = psutil.Process(node.all_processes["raylet"][0].process.pid).children()
    cluster.remove_node(node, allow_graceful=allow_graceful)
    for worker in workers:  # which outlive their raylet for long enough to end a solve
        with suppress(psutil.NoSuchProcess):
            worker.kill()


@pytest.fixture(scope="package")
def ray_settings(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    (home / "ray_bootstrap_config.yaml").write_text("{}")  # or the head asks for cloud metadata
    return {
        "HOME": str(home),
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        # A lost node is noticed in about ten seconds.
        "RAY_health_check_period_ms": "1000",
        "RAY_health_check_timeout_ms": "3000",
        "RAY_health_check_failure_threshold": "3",
    }


@pytest.fixture(scope="module")
def cluster(ray_settings):
    """Two Ray nodes of two CPUs and a GPU each, on loopback. The test process is not connected."""
    import ray
    from ray._raylet import AuthenticationTokenLoader
    from ray.cluster_utils import Cluster

    with pytest.MonkeyPatch.context() as patch:
        for name, value in (ray_settings | STAND_IN).items():
            patch.setenv(name, value)
        AuthenticationTokenLoader.instance().reset_cache()
        nodes = Cluster(initialize_head=True, head_node_args={"num_cpus": 2, "num_gpus": 1})
        try:
            nodes.add_node(num_cpus=2, num_gpus=1)
            yield nodes
        finally:
            ray.shutdown()
            nodes.shutdown()


@pytest.fixture(scope="module")
def dask_cluster():
    """Two workers of two threads each, whose nannies replace them."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=2,
        processes=True,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
        preload=[f"import sys; sys.path[:0] = {STAND_IN['PYTHONPATH'].split(':')}"],
    ) as workers:
        yield workers


@pytest.fixture
def on(request):
    """The options for the engine that the test is parametrised with."""
    if request.param == "ray":
        return {"engine": "ray", "address": request.getfixturevalue("cluster").address}
    if request.param == "dask":
        return {"address": request.getfixturevalue("dask_cluster").scheduler_address}
    return {}
