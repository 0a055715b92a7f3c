"""Lines leave the working set and come back, and neither changes what a status means."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from tests import lps


def wide(seed=0, rows=60, columns=3000):
    """A covering problem, with half of its columns turned round to rest at their upper bound."""
    rng = np.random.default_rng(seed)
    A = scipy.sparse.random_array((rows, columns), density=0.05, rng=rng)
    sign = rng.choice([-1.0, 1.0], columns)
    cost = sign * (0.2 + rng.random(columns)) * (0.1 + A.sum(axis=0))
    return cp.Problem(cost, A * sign, 1, np.inf, sign.clip(None, 0), sign.clip(0))


def tall(seed=0):
    """Its dual, in which nearly all rows are slack."""
    p = wide(seed)
    sign = np.sign(p.c)
    return cp.Problem(np.ones(60), (p.A * sign).T, -np.inf, sign * p.c, maximize=True)


@pytest.fixture
def sets(monkeypatch):
    """For each change on each shard: the lines left out, and how many came back."""
    changes, adopt = [], HalpernSteps.adopt_working_set

    def recording(self):
        before, after = (
            np.concatenate(masks)
            for masks in zip(
                *(
                    (self._iterates.vectors(kind).excluded, new)
                    for kind, new in self._proposal.items()
                ),
                strict=True,
            )
        )
        changes.append((after.mean(), np.count_nonzero(before & ~after)))
        adopt(self)

    monkeypatch.setattr(HalpernSteps, "adopt_working_set", recording)
    return changes


def assert_solves(problem, **options):
    result = cp.solve(problem, tol=1e-9, presolve="off", iteration_limit=100_000, **options)
    lps.assert_optimal(problem, result, 1e-9)
    assert result.objective == pytest.approx(lps.highs(problem).objective, rel=1e-7)
    return result


@pytest.mark.parametrize("lean", [False, True])
@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("shape", [wide, tall])
def test_most_lines_leave(sets, shape, shards, lean):
    assert_solves(shape(), shards=shards, tuning=Tuning(packed=not lean))
    assert max(left for left, _ in sets) > 0.8


@pytest.mark.parametrize("shards", [1, 2])
def test_columns_that_cannot_move_do_no_harm(shards):
    # Fixed; empty and free of cost; empty and at its best bound; empty and not there yet; usual.
    A = [[1, 0, 0, 0, 1], [2, 0, 0, 0, -1]]
    problem = cp.Problem([1, 0, 1, -1, 1], A, [4, 0], None, [3, -1, 0, 0, 0], [3, 1, 1, 5, 9])
    assert assert_solves(problem, shards=shards).x[[0, 2, 3]].tolist() == [3, 0, 5]


def test_it_can_be_turned_off(sets):
    assert_solves(wide(), working_set=False)
    assert not sets


@pytest.mark.parametrize("shards", [1, 2])
@pytest.mark.parametrize("shape", [wide, tall])
@pytest.mark.parametrize("seed", range(3))
def test_lines_that_left_far_too_soon_come_back(sets, monkeypatch, seed, shape, shards):
    propose = HalpernSteps.propose_working_set

    def rashly(self, margin, floors, restarting):
        return propose(self, margin if sets else 0.0, floors, restarting)

    monkeypatch.setattr(HalpernSteps, "propose_working_set", rashly)
    assert_solves(shape(seed), shards=shards, norm="l2", tuning=Tuning(working_set_horizon=1e6))
    assert sum(returned for _, returned in sets) > 0


@pytest.mark.parametrize("shards", [1, 2])
@pytest.mark.parametrize("precision", ["single", "double"])
def test_it_survives_checkpoints_bit_for_bit(sets, tmp_path, shards, precision):
    tuning = Tuning(single_precision=precision == "single")
    expected = assert_solves(wide(), shards=shards, tuning=tuning)
    assert sets
    options = {"out": tmp_path, "shards": shards, "tuning": replace(tuning, longest_burst=37)}
    for limit in np.linspace(100, 0.7 * expected.iterations, 6, dtype=int):
        cp.solve(wide(), tol=1e-9, presolve="off", iteration_limit=limit, **options)
    assert lps.bits(assert_solves(wide(), **options)) == lps.bits(expected)


@pytest.mark.parametrize("change", [{"shards": 3}, {"working_set": False}])
def test_a_checkpoint_with_lines_left_out_resumes_otherwise(sets, tmp_path, change):
    cp.solve(wide(), tol=1e-9, presolve="off", iteration_limit=700, out=tmp_path)
    assert sets
    sets.clear()
    assert_solves(wide(), out=tmp_path, **change)
    assert "shards" in change or not sets


def test_infeasibility_is_proved_for_all_lines():
    p = wide()
    problem = lps.changed(p, row_lower=np.r_[1.01 * abs(p.A[[0]]).sum(), p.row_lower[1:]])
    lps.assert_certificate(problem, cp.solve(problem, presolve="off", iteration_limit=100_000))
