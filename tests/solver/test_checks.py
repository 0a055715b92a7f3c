"""Checks and restarts that stay within the working set, as those of large problems do."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import cluster_pdlp as cp
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.solver.halpern import checks
from cluster_pdlp.solver.halpern.primal_weight import PrimalWeight
from tests import lps
from tests.shard import test_working_set
from tests.shard.test_working_set import tall, wide

# Checks are scheduled as if Python's overhead were nothing.
PARTIAL = Tuning(check_overhead=0.0)
assert_solves = partial(test_working_set.assert_solves, tuning=PARTIAL)
solve = partial(cp.solve, tuning=PARTIAL)


@pytest.fixture
def calls(monkeypatch):
    """Count the operations on the steps."""
    counts = Counter()

    def count(name, method):
        def counting(*arguments):
            counts[name] += 1
            return method(*arguments)

        monkeypatch.setattr(HalpernSteps, name, counting)

    for name in ("advance_and_record", "measure", "restart_in_place"):
        count(name, getattr(HalpernSteps, name))
    return counts


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("shape", [wide, tall])
def test_most_checks_leave_the_whole_block_alone(calls, shape, shards):
    assert_solves(shape(), shards=shards)
    assert calls["measure"] < calls["advance_and_record"] / 2
    assert calls["restart_in_place"]


@pytest.mark.parametrize("seed", range(12))
def test_statuses_agree_with_highs(seed):
    problem = lps.arbitrary(seed)
    result = solve(problem, presolve="off", finish="none", shards=1 + seed % 2)
    if lps.highs(problem).status == "Optimal":
        lps.assert_optimal(problem, result, 1e-6)
    else:
        lps.assert_certificate(problem, result)


@pytest.mark.parametrize("shards", [1, 2])
def test_a_stop_at_or_between_checks_changes_no_bit(tmp_path, shards):
    expected = assert_solves(wide(), shards=shards)
    options = {"out": tmp_path, "shards": shards, "tuning": replace(PARTIAL, longest_burst=7)}
    for limit in (32, 48, 50, 96, 171, *np.linspace(200, 0.7 * expected.iterations, 4, dtype=int)):
        solve(wide(), tol=1e-9, presolve="off", iteration_limit=limit, **options)
    assert lps.bits(assert_solves(wide(), **options)) == lps.bits(expected)


def test_a_checkpoint_from_a_longer_interval_goes_forwards(monkeypatch, tmp_path):
    with monkeypatch.context() as earlier:
        earlier.setattr(checks.CheckSchedule, "interval", lambda *_: 500)
        solve(wide(), presolve="off", iteration_limit=300, out=tmp_path)
    seen = []
    assert_solves(wide(), out=tmp_path, progress=lambda progress: seen.append(progress.iteration))
    assert seen[0] == 300
    assert seen == sorted(seen)


def test_a_limit_at_a_partial_check_still_measures_the_point():
    early, late = (solve(wide(), presolve="off", iteration_limit=limit) for limit in (16, 32))
    assert late.primal_residual != early.primal_residual


@pytest.mark.parametrize(("drifting", "sign"), [("row", -1), ("column", 1)])
def test_a_drift_by_rounding_shortens_its_own_step(drifting, sign):
    weight, distances = PrimalWeight(1.0, 1.0), {"row": 1.0, "column": 1.0, drifting: 1e3}
    weight.update(distances, drifting)
    assert sign * weight.log_weight > 0
