"""The metric on the equalities: its steps, when it is used, and that it survives a checkpoint."""

import sys

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.shard.halpern.metric import choice as shard_metric
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.shard.run import Run
from cluster_pdlp.solver.halpern import metric
from cluster_pdlp.solver.halpern.method import Halpern
from tests import lps
from tests.jobs.folders import events
from tests.solver.test_method import Dense, scaled, scales, whole
from tests.tunings import WITH_METRIC

OPTIONS = {"norm": "l2", "presolve": "off", "finish": "none", "iteration_limit": 60_000}
EAGER = Tuning(metric="eager")
ALWAYS = OPTIONS | {"tuning": WITH_METRIC}


def power_flow(buses=300, hours=4, seed=0):
    """Dispatch on a ring with a few chords, and reactances over three orders of magnitude."""
    rng = np.random.default_rng(seed)
    starts = np.r_[np.arange(buses), rng.integers(buses, size=buses // 10)]
    ends = (starts + np.r_[np.ones(buses, int), rng.integers(2, 20, buses // 10)]) % buses
    eye, lines = scipy.sparse.eye_array(buses, format="csr"), len(starts)
    incidence, susceptances = eye[ends] - eye[starts], 10 ** rng.uniform(0, 3, (lines, 1))
    ohm = [scipy.sparse.eye_array(lines), -susceptances * incidence[:, 1:], None]
    hour = scipy.sparse.block_array([ohm, [incidence.T, None, eye]])
    cost = np.r_[
        np.zeros(lines + buses - 1), rng.uniform(1, 9, buses) + 99 * (rng.random(buses) < 0.9)
    ]
    upper = np.r_[rng.uniform(3, 9, lines), np.full(buses - 1, np.inf), np.full(buses, 50.0)]
    lower = np.r_[-upper[:-buses], np.zeros(buses)]
    sides = np.hstack([np.zeros((hours, lines)), rng.random((hours, buses))]).ravel()
    A = scipy.sparse.block_diag([hour] * hours)
    return cp.Problem(np.tile(cost, hours), A, sides, sides, *np.tile([lower, upper], hours))


@pytest.fixture
def switches(monkeypatch):
    """Each time that the driver turns the metric on or off."""
    seen, switch = [], metric.MetricRule.switch

    def recording(self, shards, on):
        if on != self.on:
            seen.append(on)
        switch(self, shards, on)

    monkeypatch.setattr(metric.MetricRule, "switch", recording)
    return seen


def assert_solves(problem, **options):
    result = cp.solve(problem, **OPTIONS | options)
    lps.assert_optimal(problem, result, 1e-6)
    assert result.objective == pytest.approx(lps.highs(problem).objective, rel=1e-4)
    return result


def test_epochs_follow_the_formulas():
    p = lps.solvable(3, 40, 90, 0.1)
    p = lps.changed(
        p, maximize=False, row_lower=np.where(np.isinf(p.row_upper), p.row_lower, p.row_upper)
    )
    with scaled(p, 1) as (shards, sizes):
        method = Halpern.of(Options(), MemoryInstance(p).header, sizes)
        left, right = scales(shards)
        d, gamma = Dense(p, left, right), np.ones(len(right))
        columns = p.col_lower < p.col_upper
        rows = (p.row_lower == p.row_upper) & d.A[:, columns].any(axis=1)
        B, (primal, dual) = d.A * rows[:, None] * columns, method.step_sizes
        method.allocate(shards, Options())
        shards.steps.call(HalpernSteps.use_metric, True)
        shards.call(Run.restart)
        for _ in range(3):
            coupled = gamma * (abs(B).T @ d.q)
            tau = primal * d.p / np.maximum(coupled + abs(d.A - B).T @ d.q, 0.01 * gamma)
            norms = (abs(d.A) @ d.p).clip(0.01)
            S = np.where(rows, abs(d.A - B) @ d.p + 1e-4 * norms, norms) / d.q
            M = (B * d.p / coupled.clip(1e-300)) @ B.T + np.diag(S)
            sigma = dual * np.where(rows, 0.99, 1)[:, None] * np.linalg.inv(M)
            assert np.linalg.eigvals((d.A * tau) @ d.A.T @ sigma).real.max() < 1
            x, y = anchor_x, anchor_y = d.x, d.y
            for k in range(12):
                d.x = np.clip(x - tau * (d.c - d.A.T @ y), *d.box)
                activity = d.A @ (2 * d.x - x)
                with np.errstate(invalid="ignore"):
                    alone = np.clip(
                        0, *(y - np.diag(sigma) * (activity + s) for s in d.sides[::-1])
                    )
                d.y = np.where(rows, y - sigma @ np.where(rows, activity + d.sides[0], 0), alone)
                dx, dy = d.x - x, d.y - y
                x = (k + 1) / (k + 2) * (2 * d.x - x) + anchor_x / (k + 2)
                y = (k + 1) / (k + 2) * (2 * d.y - y) + anchor_y / (k + 2)
            move = shards.steps.reduce(HalpernSteps.advance_and_record, 12, method.step_sizes).move
            shards.steps.call(HalpernSteps.measure)
            found = whole(shards, "row", lambda run: run.iterates.y) / left
            assert found == pytest.approx(d.y, abs=1e-3 * abs(d.y).max())
            squared = dx @ (dx / tau) + dy @ np.linalg.solve(sigma, dy) + 2 * dy @ d.A @ dx
            assert method.fixed_point_error(move) ** 2 == pytest.approx(0.998 * squared, rel=0.02)

            far_x, far_y = abs(d.x - anchor_x), abs(d.y - anchor_y)
            gross = abs(B).T @ (far_y + 0.05 * far_y.mean())
            left_over = abs(B.T @ (d.y - anchor_y)) / gross.clip(1e-300) + 1e-4
            gamma = np.where(gross > 0, np.sqrt(gamma * left_over), 1)
            for weights, far in ((d.p, far_x), (d.q, far_y)):
                weights[:] = (weights + 0.05 + 0.95 * far / far.mean()) / 2
            shards.steps.call(HalpernSteps.learn_weights, move.mean_distances)
            shards.call(Run.restart, True)


def test_it_turns_itself_on_for_power_flow_and_saves_iterations(switches):
    iterations = assert_solves(power_flow(2000, 1)).iterations
    assert switches[0]
    plain = cp.solve(
        power_flow(2000, 1),
        **OPTIONS | {"iteration_limit": 3 * iterations},
        tuning=Tuning(metric="off"),
    )
    assert plain.status == "iteration_limit"


@pytest.mark.parametrize(("deaths", "warnings"), [(1, 0), (99, 1)])
def test_it_outlives_metis(switches, monkeypatch, caplog, tmp_path, deaths, warnings):
    python = tmp_path / "python"  # which is killed at its first starts, as for lack of memory
    python.write_text(
        f"""#!/bin/sh
        echo >> {tmp_path}/starts
        [ $(wc -l < {tmp_path}/starts) -le {deaths} ] && kill -9 $$
        exec {sys.executable} "$@"
        """
    )
    python.chmod(0o700)
    monkeypatch.setattr(sys, "executable", str(python))
    result = assert_solves(power_flow(), out=tmp_path / "job", tuning=EAGER)
    assert switches[:1] == [True]
    assert "METIS's process ended with code -9; trying again" in caplog.text
    assert result.message.count("METIS's process ended with code -9") == warnings
    assert len(events(tmp_path / "job", "warning")) == warnings


def test_it_stays_off_where_the_equalities_are_benign(switches):
    assert assert_solves(lps.solvable(1, 300, 400, 0.02), tol=1e-9, tuning=EAGER).iterations > 500
    assert not switches


def test_it_turns_itself_off_when_the_evidence_does(switches, monkeypatch):
    evidence = shard_metric.Metric.evidence

    def none_while_on(self, layout):
        return evidence(self, layout) if self.cancellation is None else shard_metric.Evidence()

    monkeypatch.setattr(shard_metric.Metric, "evidence", none_while_on)
    assert_solves(power_flow(), tuning=Tuning(metric_memory=0))
    assert switches[:2] == [True, False]


@pytest.mark.parametrize("seed", range(2))
def test_it_gives_way_where_the_equalities_are_slightly_inconsistent(switches, seed):
    sides = np.random.default_rng(seed).normal(size=1000) / 1000
    sides += 1e-11 - sides.mean()  # at 3e-11, that is worth as much as the gap may be
    edges = scipy.sparse.eye_array(1000, 999) - scipy.sparse.eye_array(1000, 999, k=-1)
    problem = cp.Problem(np.ones(1998), scipy.sparse.hstack([edges, -edges]), sides, sides)
    result = cp.solve(problem, **OPTIONS | {"norm": "componentwise"})
    lps.assert_optimal(problem, result, 1e-6, "componentwise")
    assert result.objective == pytest.approx(abs(sides.cumsum()).sum(), rel=1e-4)
    assert switches[:2] == [True, False]


@pytest.mark.parametrize("shards", [2, 3])
def test_each_shard_factors_its_own_equalities(switches, shards):
    assert_solves(power_flow(60, 7), shards=shards, tuning=WITH_METRIC)
    assert switches == [True]


@pytest.mark.parametrize("seed", range(12))
def test_it_changes_no_status(seed):
    problem = lps.arbitrary(seed) if seed % 2 else lps.solvable(seed)
    at_once = Tuning(metric="always", metric_first_review=0)
    result = cp.solve(problem, **OPTIONS, shards=1 + seed % 3, tuning=at_once)
    if lps.highs(problem).status == "Optimal":
        lps.assert_optimal(problem, result, 1e-6)
    else:
        lps.assert_certificate(problem, result)


def test_a_factor_that_does_not_fit_is_not_made(switches):
    assert (
        assert_solves(power_flow(40, 2), tuning=Tuning(metric="always", metric_fill=1)).iterations
        > 500
    )
    assert not switches


def test_reviews_leave_the_lean_layout_alone(switches):
    reviewed = assert_solves(power_flow(40, 2), tuning=Tuning(metric="always", packed=False))
    never = assert_solves(power_flow(40, 2), tuning=Tuning(metric="off", packed=False))
    assert lps.bits(reviewed) == lps.bits(never)
    assert not switches


@pytest.mark.parametrize("shards", [1, 2])
def test_it_survives_checkpoints_bit_for_bit(switches, tmp_path, shards):
    problem = power_flow(60)
    expected = assert_solves(problem, shards=shards, tuning=WITH_METRIC)
    assert switches == [True]
    options = {
        "out": tmp_path,
        "shards": shards,
        "tuning": Tuning(metric="always", longest_burst=13),
    }
    for limit in np.linspace(0.5, 0.9, 4) * expected.iterations:
        cp.solve(problem, **OPTIONS | {"iteration_limit": int(limit)}, **options)
    assert lps.bits(assert_solves(problem, **options)) == lps.bits(expected)


def test_a_checkpoint_with_the_metric_resumes_on_other_shards(switches, tmp_path):
    cp.solve(power_flow(60), **ALWAYS | {"iteration_limit": 550}, out=tmp_path)
    assert switches == [True]
    assert_solves(power_flow(60), out=tmp_path, shards=3, tuning=WITH_METRIC)
