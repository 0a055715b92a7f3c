import ipaddress
import os
import stat
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import ray
from ray._private import ray_constants

import cluster_pdlp as cp
from cluster_pdlp import engines
from cluster_pdlp.engines import ray_head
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
        (logs,) = (Path(word[10:]) for word in head.cmdline() if word.startswith("--log_dir="))
        private = logs.parents[2]
        assert stat.S_IMODE(private.stat().st_mode) == 0o700
        ids = {process.pid for process in started}
        sockets = [found for found in psutil.net_connections() if found.pid in ids]
        assert sockets
        assert [found for found in sockets if not is_loopback(found.laddr.ip)] == []

    assert not ray.is_initialized()
    _, alive = psutil.wait_procs(started, timeout=30)
    assert [process for process in alive if process.status() != psutil.STATUS_ZOMBIE] == []
    assert list(tmp_path.iterdir()) == []
    assert not private.exists()
    assert os.environ["HOME"] == str(tmp_path)
    assert "RAY_AUTH_TOKEN" not in os.environ


def test_a_start_that_outlasts_the_timeout_is_an_error_and_leaves_no_process():
    earlier = set(psutil.Process().children(recursive=True))
    with pytest.raises(cp.EngineError, match=r"did not start .* 0.01 s; raise startup_timeout"):
        cp.solve(cp.Problem([1], [[1]], 1, 2), engine="ray", startup_timeout=0.01)
    assert set(psutil.Process().children(recursive=True)) <= earlier


def test_a_head_is_started_again_only_after_rays_own_timeout(monkeypatch, tmp_path):
    (tmp_path / "head.py").write_text(
        "import pathlib\n"
        "tried = pathlib.Path(__file__).with_name('tried')\n"
        "if tried.exists():\n"
        "    raise OSError('No space left on device')\n"
        "tried.touch()\n"
        "raise Exception('The current node timed out during startup.')\n"
    )
    monkeypatch.setattr(ray_head, "PROGRAM", tmp_path / "head.py")
    with pytest.raises(cp.EngineError, match=r"could not start Ray .* No space left on device$"):
        cp.solve(cp.Problem([1], [[1]], 1, 2), engine="ray")


def test_the_local_engine_imports_no_ray():
    script = (
        "import sys, cluster_pdlp as cp\n"
        "print(cp.solve(cp.Problem([1], [[1]], 1, 2), shards=2).status, 'ray' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "optimal False\n"
