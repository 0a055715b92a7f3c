"""Every benchmark runs at a tiny size, and prints its figures. No figure of time is judged."""

import gzip
import importlib
import os
import pkgutil
import re
import subprocess
import sys
from typing import NamedTuple

import click
import numpy as np
import pytest
from click.testing import CliRunner

import benchmarks
import cluster_pdlp as cp
from benchmarks import compare, solvers
from benchmarks.durability import write_instance
from cluster_pdlp.generators import FAMILIES
from cluster_pdlp.model.packages import missing
from cluster_pdlp.tools.convert import convert, generate
from tests import instances, lps, qps
from tests.conftest import ROOT

TESTED_ELSEWHERE = ("gpu",)
TINY = "--family supply-chain --size tiny"
NUMBER = r"\d+\.\d+"


class Trial(NamedTuple):
    """A command's arguments, with paths relative to `tiny_data`, and a pattern of its output."""

    arguments: str
    output: str
    needs: tuple[str, ...] = ()


TRIALS = {
    "cluster iterations": Trial("real/chain", r"chain( +\| optimal +\d+){3}"),
    "cluster threads": Trial(
        "real/chain --engine local --repeats 1 --iterations 50", r"\d+% in the geometric mean"
    ),
    "cluster throttled": Trial("real/chain --repeats 1", r"\d+% in the geometric mean"),
    "cluster model": Trial("real/chain --lines 800", r"random, 100 a line +\d+ values"),
    "compare": Trial(
        "real --defaults --no-precompile --plot solved.png "
        "--solver cluster-pdlp --solver ortools --solver highs-ipm",
        r"cluster-pdlp +optimal.*ortools +optimal.*highs-ipm +optimal.*solved of 1",
        needs=("ortools",),
    ),
    "cuts quality": Trial("", rf"{NUMBER} times the yardstick's values"),
    "cuts unstructured": Trial("--lines 400", rf"64 shards: {NUMBER} times the grid's"),
    "cuts cost": Trial("real/chain --engine local", rf"shuffled +{NUMBER} ms a step"),
    "default_answer disguises": Trial("--count 3", "^0 wrong statuses"),
    "default_answer small": Trial("", r"netlib: {'optimal': 1}.*{'primal_infeasible': 1}"),
    "default_answer large": Trial("", rf"{NUMBER} times the iterations of l2, on 1 files"),
    "durability cost": Trial(f"{TINY} --checkpoint-every 0", rf"{NUMBER}% of the interval"),
    "durability soak": Trial("--kills 1", "unharmed run: True; verified optimum: True"),
    "durability memory": Trial("--engine dask --recoveries 1", r"% over 1 recoveries", ("dask",)),
    "durability large": Trial("slow --checkpoint-every 0", "killed=True, verified=True"),
    "machine large": Trial(
        f"{TINY} --stream-mib 1", rf"GB/s.*fast: peak {NUMBER}.*lean: peak {NUMBER}", ("ortools",)
    ),
    "machine threads": Trial(
        "--repeats 1 --iterations 20", rf"medium, beside a busy process: {NUMBER}"
    ),
    "machine steps": Trial("real --no-precompile", r"chain: steps [1-9]\d*%.*geometric mean \d"),
    "methods adaptive": Trial("", r"(times the iterations on the 1 that both.*){3}", ("ortools",)),
    "methods polishing": Trial(
        "--size tiny", r"qap15: \d+ \(optimal\) against \d+ \(optimal\).*supply-chain"
    ),
    "methods interior": Trial("", "the warm start converges on 1 of 1"),
    "methods infeasible": Trial("", r"({'primal_infeasible': 1}.*){3}", ("ortools",)),
    "network faults": Trial("dask slower", "10 s after a partition: a checkpoint on 3 shards"),
    "network firewall": Trial("dask real/chain", r"solve: exit code [1-9]"),
    "nightly": Trial("real/chain", rf"over 1 solved: {NUMBER} from the point"),
    "quadratic published": Trial(
        "--no-precompile --solver cluster-pdlp --solver clarabel",
        "cluster-pdlp: 1 of 1 solved.*clarabel: 1 of 1 solved",
        needs=("clarabel",),
    ),
    "quadratic large": Trial(
        "dispatch --assets 200 --no-kill --no-precompile --solver cluster-pdlp",
        "portfolio +cluster-pdlp +optimal.*dispatch +cluster-pdlp +optimal",
    ),
    "reading": Trial(f"{TINY} --repeats 1", r"\.mps, .* HiGHS .*\.lp, .* HiGHS "),
    "scale growth": Trial(f"{TINY} --engine local", rf"iteration {NUMBER} ns"),
    "scale traffic": Trial(TINY, r"at most [1-9]\d* values"),
    "scale rate": Trial(f"{TINY} --engine local --repeats 1", r"\d+% of the local rate"),
    "techniques": Trial("real/chain medium --jobs 1 --no-precompile", "(2 of 2 solved.*){15}"),
    "scale billion": Trial("--factories 2 --periods 6 --engine local", r"after \d+ iterations"),
}
CHANGE_THE_NETWORK = "cluster throttled", "cluster model", "network faults", "network firewall"

# A MATPOWER case with one unit in service, which costs 0.5 p² + 3 p.
CASE = """
mpc.gen = [
1 0 0 0 0 1 100 1;
2 0 0 0 0 1 100 0;
];
mpc.gencost = [
2 0 0 3 0.5 3 0;
2 0 0 3 0.1 1 0;
];
"""


def commands():
    """Every benchmark's command, by its module's name and then its own."""
    for module in pkgutil.iter_modules(benchmarks.__path__):
        if module.name not in TESTED_ELSEWHERE:
            main = getattr(importlib.import_module(f"benchmarks.{module.name}"), "main", None)
            if isinstance(main, click.Group):
                yield from (f"{module.name} {name}" for name in main.commands)
            elif main:
                yield module.name


@pytest.fixture(scope="module")
def tiny_data(tmp_path_factory):
    """A folder with one tiny problem in place of each public set, and of each real model."""
    folder = tmp_path_factory.mktemp("data")
    qp, optimum = qps.solvable(2, "sparse", 5, 8)  # a minimisation, as the public QPs are
    files = {
        "netlib/qap15.mps": lps.solvable(0, 15, 25),
        "medium/grid.mps": lps.scattered_grid(12),
        "infeasible/apart.mps": cp.Problem([2, 1], [[1, -1], [1, -1]], [-np.inf, 2], [1, np.inf]),
        "qp/random.mps": qp,
    }
    for name, problem in files.items():
        (folder / name).parent.mkdir()
        write_instance(problem, stored := tmp_path_factory.mktemp("stored"))
        convert(stored, folder / name)
    (folder / "INDEX.tsv").write_text(
        f"set\tfile\tstatus\tobjective\nqp\trandom.mps\tOptimal\t{optimum}\n"
    )
    generate(FAMILIES["supply-chain"].of("tiny"), "chain", folder / "real/chain")
    instances.save(lps.scattered_grid(30), folder / "slow")
    instances.save(lps.scattered_grid(150), folder / "slower")
    instances.save(cp.Problem(np.full(24, 3.0), np.ones((1, 24)), 24, None), folder / "dispatch")
    (folder / "sources/pglib").mkdir(parents=True)
    (folder / "sources/pglib/case4917_goc.m.gz").write_bytes(gzip.compress(CASE.encode()))
    return folder


def test_every_command_has_a_trial():
    assert sorted(commands()) == sorted(TRIALS)


@pytest.fixture
def among_tiny_data(tiny_data, monkeypatch):
    monkeypatch.setenv("CLUSTER_PDLP_DATA", str(tiny_data))
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.chdir(tiny_data)


@pytest.mark.timeout(600)
@pytest.mark.usefixtures("among_tiny_data")
@pytest.mark.parametrize("command", TRIALS)
def test_a_command_runs_at_a_tiny_size(command):
    trial, (module, *name) = TRIALS[command], command.split()
    if lacking := missing(*trial.needs):
        pytest.skip(f"{lacking[0]} is not installed")
    run = in_a_new_network if command in CHANGE_THE_NETWORK else in_this_process
    output = run(f"benchmarks.{module}", [*name, *trial.arguments.split()])
    assert re.search(trial.output, output, re.DOTALL), output


def in_this_process(module, arguments):
    main = importlib.import_module(module).main
    done = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def in_a_new_network(module, arguments):
    if not os.environ.get("BENCHMARK_NETWORK"):
        pytest.skip("it needs network namespaces and minutes: set BENCHMARK_NETWORK=1 as root")
    isolated = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    command = [*isolated, sys.executable, "-m", module, *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_ours_has_its_default_options_only_if_they_are_asked_for(monkeypatch):
    given, solve = [], cp.solve
    monkeypatch.setattr(
        cp, "solve", lambda p, **options: given.append(options) or solve(p, **options)
    )
    for defaults in (True, False):
        settings = solvers.Settings(1e-6, 60, 1, defaults=defaults)
        assert solvers.ours(lps.solvable(0), settings).status == "optimal"
    assert given[0] == {"tol": 1e-6, "time_limit": 60, "threads": 1}
    assert given[1] == given[0] | {"norm": "l2", "presolve": "off", "finish": "none"}


def test_any_commit_can_be_named_as_a_solver():
    assert solvers.solver_named("4fbf092").args == ("4fbf092",)
    refused = CliRunner().invoke(compare.main, ["netlib", "--solver", "unheard-of"])
    assert "neither a solver nor a commit's hash" in refused.output
