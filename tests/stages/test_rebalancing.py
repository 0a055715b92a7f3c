"""Solves whose working set leaves the shards uneven."""

import math
import shutil

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.loaded import cuts
from cluster_pdlp.loading import choice
from cluster_pdlp.solver.halpern.balance import Balance
from tests import lps
from tests.jobs.folders import assert_verified_optimum, events

SHAPE = {"shards": 3, "threads": 1, "presolve": "off", "tol": 1e-8}


def half_idle():
    """An LP of two unrelated halves. In the second, all columns stay at 0 and all rows slack."""
    busy = lps.scattered_grid(40)
    ones = np.ones(len(busy.c))
    return cp.Problem(
        np.r_[busy.c, 100 * ones],
        scipy.sparse.block_diag([busy.A, busy.A]),
        np.r_[busy.row_lower, -1000 * ones],
        np.r_[busy.row_upper, 1000 * ones],
        np.r_[busy.col_lower, 0 * ones],
        np.r_[busy.col_upper, ones],
    )


PROBLEM = half_idle()


@pytest.fixture(autouse=True)
def cheap_cuts(monkeypatch):
    monkeypatch.setattr(choice, "_COST_TO_START", 0)
    monkeypatch.setattr(choice, "_STEPS_TO_CUT", 20)
    monkeypatch.setattr("cluster_pdlp.cutting.cost.COST_OF_A_VALUE", 1)


@pytest.fixture
def imbalances(monkeypatch):
    """The fullest shard's work over the mean, at each check."""
    record, seen = Balance.record, []

    def spying(balance, load, steps):
        seen.append(load.shards * load.max_work / load.work)
        record(balance, load, steps)

    monkeypatch.setattr(Balance, "record", spying)
    return seen


def rebalanced_cuts(job):
    return sorted((job / "cut").glob("at-*"))


@pytest.mark.parametrize("fine_cut_due", [0, math.inf])
def test_uneven_shards_become_even(imbalances, monkeypatch, tmp_path, fine_cut_due):
    monkeypatch.setattr(cuts, "fine_cut_due", lambda *_: fine_cut_due)
    cp.solve(PROBLEM, out=tmp_path, **SHAPE)
    assert max(imbalances) > 1.7
    assert imbalances[-1] < 1.25
    assert_verified_optimum(PROBLEM, tmp_path)


def test_even_shards_are_left_alone(imbalances):
    result = cp.solve(PROBLEM, working_set=False, iteration_limit=1000, **SHAPE)
    assert imbalances
    assert "cutting" not in [stage.name for stage in result.stages]


def test_stopping_around_a_rebalancing_changes_no_bit(tmp_path):
    whole = cp.solve(PROBLEM, out=tmp_path / "whole", **SHAPE)
    at = int(rebalanced_cuts(tmp_path / "whole")[0].name.removeprefix("at-"))
    for limit in (at - 1, at, at + 1, at + 70):
        cp.solve(PROBLEM, out=tmp_path / "stopped", iteration_limit=limit, **SHAPE)
    assert lps.bits(cp.solve(PROBLEM, out=tmp_path / "stopped", **SHAPE)) == lps.bits(whole)


@pytest.mark.parametrize("shards", [2, 3])
def test_a_job_goes_on_without_its_rebalanced_cut(tmp_path, shards):
    cp.solve(PROBLEM, out=tmp_path, iteration_limit=600, **SHAPE)
    (rebalanced_cuts(tmp_path)[-1] / "labels-00002.bin").unlink()
    cp.solve(PROBLEM, out=tmp_path, **SHAPE | {"shards": shards})
    assert events(tmp_path, "resume")
    assert_verified_optimum(PROBLEM, tmp_path)


def test_only_the_cuts_of_the_two_kept_checkpoints_stay(tmp_path):
    cp.solve(PROBLEM, out=tmp_path, iteration_limit=600, **SHAPE)
    (first,) = rebalanced_cuts(tmp_path)
    shutil.copytree(first, tmp_path / "cut/at-1")
    cp.solve(PROBLEM, out=tmp_path, iteration_limit=601, **SHAPE | {"shards": 2})
    assert rebalanced_cuts(tmp_path) == [first]
    cp.solve(PROBLEM, out=tmp_path, iteration_limit=602, **SHAPE | {"shards": 2})
    assert not rebalanced_cuts(tmp_path)


def test_a_cut_that_is_no_better_is_dropped_and_tried_ever_less_often(monkeypatch, tmp_path):
    plain = cp.solve(PROBLEM, **SHAPE)
    monkeypatch.setattr("cluster_pdlp.shard.halpern.working_block.step_cost", lambda *load: 0)
    cp.solve(PROBLEM, out=tmp_path, **SHAPE)
    attempts = [event for event in events(tmp_path, "stage") if "better cut" in event["message"]]
    assert 2 <= len(attempts) <= math.log2(plain.iterations)
    assert not rebalanced_cuts(tmp_path)
    assert_verified_optimum(PROBLEM, tmp_path)
