"""Quadratic objectives against Clarabel, planted optima and the published ones."""

import csv

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.kernels.steps import burst
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from tests import lps, qps
from tests.shard.test_metric import power_flow, switches  # noqa: F401
from tests.tunings import LEAN, WITH_METRIC

ALONE = {"finish": "none", "iteration_limit": 100_000, "threads": 1}
every_form = pytest.mark.parametrize("form", qps.FORMS)


@every_form
@pytest.mark.parametrize("shards", [1, 2, 3])
def test_optima_agree_with_clarabel(form, shards):
    for seed in range(4):
        problem, optimum = qps.solvable(10 * shards + seed, form)
        result = cp.solve(problem, shards=shards, tol=1e-8, **ALONE)
        qps.assert_optimal(problem, result, 1e-8)
        for expected in (optimum, qps.reference(problem).objective):
            assert result.objective == pytest.approx(expected, rel=1e-6, abs=1e-6)


@every_form
@pytest.mark.parametrize("shards", [1, 2, 3])
def test_statuses_agree_with_clarabel(form, shards):
    for seed in range(8):
        problem = qps.arbitrary(10 * shards + seed, form)
        result, expected = cp.solve(problem, shards=shards, **ALONE), qps.reference(problem)
        if expected.status == "Solved":
            qps.assert_optimal(problem, result, 1e-6)
            assert result.objective == pytest.approx(expected.objective, rel=1e-4, abs=1e-4)
        else:
            qps.assert_certificate(problem, result)


@pytest.mark.parametrize("maximize", [False, True])
def test_the_point_and_the_duals_are_clarabels_where_they_are_unique(maximize):
    rng, sense = np.random.default_rng(0), -1 if maximize else 1
    root, A = rng.normal(size=(12, 9)), rng.normal(size=(5, 9))
    c, Q = sense * 9 * rng.normal(size=9), sense * root.T @ root
    problem = cp.Problem(c, A, [-1, 0, None, -1, 1], [1, 0, 0, None, 1], -1, 1, 0, maximize, Q=Q)
    result, expected = cp.solve(problem, tol=1e-9, shards=2, **ALONE), qps.reference(problem)
    assert np.count_nonzero(result.y) >= 3
    assert result.x == pytest.approx(expected.x, abs=1e-6)
    assert result.y == pytest.approx(expected.y, abs=1e-6)


@pytest.mark.parametrize("term", [{"Q": [[1, 1], [1, 1]]}, {"F": [[1, 1]]}, {"Q": [0, 1]}], ids=str)
def test_only_a_ray_without_curvature_is_unbounded(term):
    unbounded = cp.Problem([1, 0], None, None, None, None, None, **term)
    result = cp.solve(unbounded, **ALONE)
    assert result.status == "dual_infeasible"
    qps.assert_certificate(unbounded, result)
    curved = lps.changed(unbounded, Q=1e-7 * np.eye(2) + qps.hessian(unbounded), F=None)
    optimum = -np.linalg.inv(curved.Q.toarray())[0, 0] / 2
    assert cp.solve(curved, iteration_limit=100_000).objective == pytest.approx(optimum, rel=1e-5)


@every_form
def test_units_do_not_change_the_optimum(form):
    for seed in range(10):
        problem, optimum = qps.solvable(seed, form)
        problem = qps.rescaled(np.random.default_rng(seed), problem, decades=14)
        result = cp.solve(problem, iteration_limit=100_000)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(optimum, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("name", ["Q", "F"])
def test_a_tiny_term_still_decides_the_point(name):
    root = 1e-5 * np.random.default_rng(0).normal(size=(9, 6))
    term = {name: root if name == "F" else root.T @ root}
    result = cp.solve(cp.Problem(np.zeros(6), np.ones((1, 6)), 1, 1, None, **term), **ALONE)
    least = np.linalg.solve(root.T @ root, np.ones(6))
    assert result.x == pytest.approx(least / least.sum(), abs=1e-3)


@pytest.mark.parametrize("term", [{"Q": [1, 2]}, {"Q": [[2, 1], [1, 2]]}, {"F": [[1, 2], [0, 1]]}])
def test_a_gradient_that_vanishes_at_the_optimum(term):
    problem = cp.Problem([0, 0], None, None, None, None, **term)
    result = cp.solve(problem, warm_start=([3, -4], None), **ALONE)
    assert result.status == "optimal"
    assert abs(result.x).max() < 1e-6


def test_a_gradient_whose_terms_cancel_is_allowed_their_rounding():
    Q = 1e12 * np.array([[1, -1], [-1, 1]])
    problem = cp.Problem([0, 0.1], None, None, None, [1, None], [1, None], Q=Q)
    result = cp.solve(problem, gap_tol=1e-3, **ALONE)
    assert result.status == "optimal"
    assert result.x == pytest.approx([1, 1 - 1e-13], abs=1e-14)


def test_the_working_set_shrinks_and_changes_no_answer(monkeypatch):
    rng, sizes, propose = np.random.default_rng(0), [], HalpernSteps.propose_working_set
    root = rng.normal(size=(200, 300))
    budget = np.ones((1, 300)), 1, 1
    problem = cp.Problem(-30 * rng.random(300), *budget, Q=root.T @ root, F=root[:5])
    whole = cp.solve(problem, tol=1e-9, working_set=False, **ALONE)
    monkeypatch.setattr(
        HalpernSteps, "propose_working_set", lambda *a: sizes.append(propose(*a)) or sizes[-1]
    )
    result = cp.solve(problem, tol=1e-9, **ALONE)
    qps.assert_optimal(problem, result, 1e-9)
    assert result.x == pytest.approx(whole.x, abs=1e-7)
    assert sizes[-1].kept_columns < 150


@every_form
def test_the_lean_layout(form):
    problem, _ = qps.solvable(0, form, 20, 30)
    qps.assert_optimal(problem, cp.solve(problem, shards=2, tuning=LEAN, **ALONE), 1e-6)


@pytest.mark.parametrize("shards", [1, 2])
def test_threads_within_a_burst_change_no_bit(shards, monkeypatch):
    problem, _ = qps.solvable(0, "all", 60, 90, 0.1)
    alone = cp.solve(problem, shards=shards, **ALONE)
    monkeypatch.setattr(burst, "WORK_PER_LANE", 1)
    assert lps.bits(cp.solve(problem, shards=shards, **ALONE | {"threads": 3})) == lps.bits(alone)


def test_the_metric_with_coupled_columns_and_soft_rows(switches):  # noqa: F811
    lp = power_flow(buses=100, hours=2)
    chain = scipy.sparse.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=[len(lp.c)] * 2)
    problem = lps.changed(lp, Q=chain / 100, F=scipy.sparse.eye_array(len(lp.c)).tocsr()[::7])
    qps.assert_optimal(problem, cp.solve(problem, tuning=WITH_METRIC, **ALONE), 1e-6)
    assert True in switches


def convex_fit(points):
    """The convex sequence that is nearest to a noisy line, whose rows are ill-conditioned."""
    data = np.linspace(0, 1, points) + 0.1 * np.sin(np.arange(points))
    bends = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=range(3), shape=(points - 2, points))
    return cp.Problem(-data, bends, 0, None, None, Q=1)


def test_the_metric_saves_most_iterations_of_a_convex_fit(switches):  # noqa: F811
    problem = convex_fit(300)
    result = cp.solve(problem, tuning=WITH_METRIC, **ALONE)
    qps.assert_optimal(problem, result, 1e-6)
    assert result.objective == pytest.approx(qps.reference(problem).objective, rel=1e-5)
    assert True in switches
    without = {"iteration_limit": 3 * result.iterations, "tuning": Tuning(metric=False)}
    assert cp.solve(problem, **ALONE | without).status != "optimal"


@every_form
@pytest.mark.parametrize("shards", [1, 2])
def test_every_kind_of_row_in_the_metric_through_checkpoints(form, shards, tmp_path):
    problem, optimum = qps.solvable(2, form, 120, 90, 0.02)
    options = ALONE | {"shards": shards, "tol": 1e-9, "tuning": WITH_METRIC}
    result = cp.solve(problem, **options)
    qps.assert_optimal(problem, result, 1e-9)
    assert result.objective == pytest.approx(optimum, rel=1e-7)
    for limit in (77, 106, 100_000):
        resumed = cp.solve(problem, out=tmp_path, **options | {"iteration_limit": limit})
    assert lps.bits(resumed) == lps.bits(result)


@pytest.mark.parametrize("name", ["cvxqp1_m", "dualc1", "hs268", "primalc1", "qcapri", "stadat1"])
def test_published_optima(data, name):
    with open(data / "INDEX.tsv") as index:
        lines = {line["file"]: line for line in csv.DictReader(index, delimiter="\t")}
    result = cp.solve(data / "qp" / f"{name}.qps.gz", iteration_limit=200_000)
    assert result.status == "optimal"
    published = float(lines[f"{name}.qps.gz"]["objective"])
    assert result.objective == pytest.approx(published, rel=1e-5, abs=1e-5)
