import ipaddress
import os
import subprocess
import sys
from pathlib import Path

import psutil
import ray
from ray._private import ray_constants

from cluster_pdlp import engines
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options


def is_loopback(host):
    address = ipaddress.ip_address(host)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def test_it_stays_on_loopback_and_leaves_nothing_behind(monkeypatch, tmp_path):
    # As for a user who has set nothing and has imported Ray already.
    for name in [name for name in os.environ if name.startswith("RAY_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(ray_constants, "ENABLE_RAY_CLUSTER", True)
    monkeypatch.setenv("HOME", str(tmp_path))
    earlier = set(psutil.Process().children(recursive=True))

    with engines.start(Options(engine="ray", shards=2), Header("", 1, 1, 1)) as engine:
        assert engine.shards.call(lambda _: os.environ["HOME"]) == [str(tmp_path)] * 2
        started = set(psutil.Process().children(recursive=True)) - earlier
        (head,) = (process for process in started if process.name() == "gcs_server")
        settings = head.environ()
        assert Path(settings["HOME"], "ray_bootstrap_config.yaml").exists()
        assert settings["RAY_USAGE_STATS_ENABLED"] == "0"
        assert settings["RAY_USAGE_STATS_REPORT_URL"] == "off"
        ids = {process.pid for process in started}
        sockets = [found for found in psutil.net_connections() if found.pid in ids]
        assert sockets
        assert [found for found in sockets if not is_loopback(found.laddr.ip)] == []

    assert not ray.is_initialized()
    _, alive = psutil.wait_procs(started, timeout=30)
    assert [process for process in alive if process.status() != psutil.STATUS_ZOMBIE] == []
    assert list(tmp_path.iterdir()) == []
    assert os.environ["HOME"] == str(tmp_path)
    assert "RAY_AUTH_TOKEN" not in os.environ


def test_the_local_engine_imports_no_ray():
    script = (
        "import sys, cluster_pdlp as cp\n"
        "print(cp.solve(cp.Problem([1], [[1]], 1, 2), shards=2).status, 'ray' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "optimal False\n"
