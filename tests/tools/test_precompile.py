"""`cluster-pdlp compile`, in fresh processes, which have loaded no kernel yet."""

import subprocess
import sys

import numba
from click.testing import CliRunner

from cluster_pdlp.cli.commands import main
from cluster_pdlp.kernels.products.sparse import fold_lines
from tests.conftest import ROOT

CHECK = """
import gc
import cluster_pdlp as cp
from cluster_pdlp.cli.commands import main
from numba.core.dispatcher import Dispatcher
from tests import lps, qps

def variants():
    kernels = [each for each in gc.get_objects() if issubclass(type(each), Dispatcher)]
    return {each.py_func: len(each.signatures) for each in kernels if each.stats.cache_path}

main(["compile"], standalone_mode=False)
ahead = variants()
assert ahead and all(ahead.values()), [kernel for kernel, count in ahead.items() if not count]
for problem in ("examples/bakeries.mps", lps.solvable(1, 40, 60)):
    for options in ({}, {"method": "pdlp"}, {"shards": 3, "presolve": "on"}, {"finish": "ipm"}):
        cp.solve(problem, **options)
for form in qps.FORMS:
    cp.solve(qps.solvable(1, form, 20, 30)[0], shards=2)
assert variants() == ahead
"""


def test_it_reaches_every_kernel_and_leaves_nothing_to_later_solves():
    done = subprocess.run([sys.executable, "-c", CHECK], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert fold_lines.stats.cache_path.startswith(done.stdout.partition(" under ")[2].strip())


def test_it_fails_if_nothing_would_be_kept(monkeypatch):
    monkeypatch.setattr(fold_lines, "_cache", numba.core.caching.NullCache())
    refused = CliRunner().invoke(main, ["compile"])
    assert refused.exit_code == 1
    assert "set NUMBA_CACHE_DIR" in refused.stderr
