"""The built wheel, installed outside the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.conftest import ROOT


@pytest.mark.timeout(400)
def test_it_holds_every_file_and_solves_locally_and_on_ray(tmp_path):
    site, pip = tmp_path / "site", [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "wheel", *offline, "--wheel-dir", tmp_path, ROOT], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    subprocess.run([*pip, "install", *offline, "--no-compile", "--target", site, wheel], check=True)

    def files(root):
        found = (path for path in (root / "cluster_pdlp").rglob("*") if path.is_file())
        return {path.relative_to(root) for path in found if "__pycache__" not in path.parts}

    assert files(site) == files(ROOT)
    assert any(site.glob("*.dist-info/licenses/LICENSE"))
    for cache in (ROOT / "cluster_pdlp").rglob("__pycache__"):  # spares compiling the kernels
        shutil.copytree(cache, site / cache.relative_to(ROOT))

    def run(*command):
        outside = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
        return subprocess.check_output(command, text=True, **outside)

    assert str(site) in run(sys.executable, "-c", "import cluster_pdlp as cp; print(cp.__file__)")
    for engine in ("local", "ray"):
        flags = ["--engine", engine, "--shards", "2", "--json", "--quiet"]
        output = run(site / "bin/cluster-pdlp", "solve", ROOT / "examples/bakeries.mps", *flags)
        assert json.loads(output)["status"] == "optimal"
