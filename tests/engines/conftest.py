import secrets

import pytest


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Two Ray nodes of two CPUs each, on loopback. The test process is not connected."""
    import ray
    from ray.cluster_utils import Cluster

    home = tmp_path_factory.mktemp("home")
    (home / "ray_bootstrap_config.yaml").write_text("{}")  # or the head asks for cloud metadata
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HOME", str(home))
        patch.setenv("RAY_AUTH_TOKEN", secrets.token_hex(32))
        nodes = Cluster(initialize_head=True, head_node_args={"num_cpus": 2})
        try:
            nodes.add_node(num_cpus=2)
            yield nodes
        finally:
            ray.shutdown()
            nodes.shutdown()
