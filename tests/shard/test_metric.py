"""The metric: its steps, when it is used, and that it survives shards and checkpoints."""

import sys

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.kernels.steps.metric import Scales
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.shard.halpern.metric import preconditioner, system
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.shard.run import Run
from cluster_pdlp.solver.halpern.method import Halpern
from cluster_pdlp.solver.halpern.metric import MetricRule
from tests import lps
from tests.jobs.folders import events
from tests.lps import power_flow
from tests.solver.test_method import scaled, scales, whole
from tests.tunings import WITH_METRIC

OPTIONS = {"norm": "l2", "presolve": "off", "finish": "none", "iteration_limit": 60_000}


@pytest.fixture
def switches(monkeypatch):
    """Each time that the driver turns the metric on or off."""
    seen = []

    def recording(method, on):
        def recorded(*arguments):
            seen.append(on)
            method(*arguments)

        return recorded

    monkeypatch.setattr(MetricRule, "turn_on", recording(MetricRule.turn_on, True))
    monkeypatch.setattr(MetricRule, "give_up", recording(MetricRule.give_up, False))
    return seen


def assert_solves(problem, **options):
    result = cp.solve(problem, **OPTIONS | options)
    lps.assert_optimal(problem, result, 1e-6)
    assert result.objective == pytest.approx(lps.highs(problem).objective, rel=1e-4)
    return result


@pytest.mark.parametrize("count", [1, 2, 5])
def test_epochs_follow_the_formulas_on_any_shards(monkeypatch, count):
    monkeypatch.setattr(preconditioner, "_DAMPING", 1e-7)  # so that rounding stays out of it
    p = lps.changed(lps.solvable(3, 60, 90, 0.1), maximize=False)
    A = scipy.sparse.lil_array(p.A)
    A[:, 0] = 0.5  # a long column
    p = lps.changed(p, A=A)
    with scaled(p, count) as (shards, sizes):
        method = Halpern.of(Options(), MemoryInstance(p).header, sizes)
        method.allocate(shards, Options())
        shards.steps.call(HalpernSteps.set_precision, True)
        shards.steps.call(HalpernSteps.use_metric, usual := Scales(2.0, 0.5, 3.0))
        shards.call(Run.restart)

        left, right = scales(shards)
        A = left[:, None] * A.toarray() * right
        box, sides = (p.col_lower / right, p.col_upper / right), (p.row_lower, p.row_upper)
        with np.errstate(invalid="ignore"):
            ends = [np.nan_to_num(A * bound, posinf=1e30, neginf=-1e30) for bound in box]
        least, most = (pick(*ends).sum(axis=1) / left for pick in (np.minimum, np.maximum))
        kept = (least < sides[0]) | (most > sides[1]) | (sides[0] == sides[1])
        A, n = A[kept], len(right)
        K, c = np.hstack([A, -np.eye(len(A))]), np.r_[p.c * right, np.zeros(len(A))]
        lower, upper = (np.r_[b, (left * s)[kept]] for b, s in zip(box, sides, strict=True))
        z, y, (P, Q) = np.clip(0, lower, upper), np.zeros(len(A)), np.ones((2, len(c)))
        for _ in range(3):
            nearest = (A @ z[:n]).clip(lower[n:], upper[n:])
            z[n:] = np.select([y > 0, y < 0], [lower[n:], upper[n:]], nearest)
            r, room = c - K.T @ y, np.minimum(z - lower, upper - z)
            held = np.select([z == lower, z == upper], [r, -r]).clip(0)
            ratio = (P + room / usual.primal) / (Q + held / usual.dual)
            T = usual.step * ratio.clip(1e-7, 1e4) * (lower < upper)
            M = (K * T) @ K.T + np.diag(1e-7 * (abs(A) @ T[:n] ** 0.5) ** 2 + 1e-12 * usual.step)
            anchors = point = z, y
            for k in range(10):
                z = np.clip(point[0] - T * (c - K.T @ point[1]), lower, upper)
                y = point[1] - 0.995 * np.linalg.solve(M, K @ (2 * z - point[0]))
                parts = zip((z, y), point, anchors, strict=True)
                point = [((k + 1) * (2 * new - old) + first) / (k + 2) for new, old, first in parts]
            y *= z[n:] == np.where(y > 0, lower[n:], upper[n:])

            shards.steps.reduce(HalpernSteps.advance_and_record, 10, method.step_sizes)
            shards.steps.call(HalpernSteps.measure)
            found = whole(shards, "row", lambda run: run.iterates.y) / left
            assert found[kept] == pytest.approx(y, abs=1e-5 * abs(y).max())
            assert not found[~kept].any()
            found = whole(shards, "column", lambda run: run.iterates.x) / right
            assert found == pytest.approx(z[:n], abs=1e-5 * abs(z).max())

            moves = [abs(v) * (lower < upper) for v in (z - anchors[0], K.T @ (y - anchors[1]))]
            expected = *(move.sum() for move in moves), np.count_nonzero(lower < upper)
            assert shards.steps.reduce(HalpernSteps.metric_distances) == pytest.approx(
                expected, 1e-5
            )
            usual = Scales(expected[0] / expected[2], expected[1] / expected[2], usual.step / 2)
            P, Q = (P + 0.05 + moves[0] / usual.primal) / 2, (Q + 0.05 + moves[1] / usual.dual) / 2
            shards.steps.call(HalpernSteps.learn_metric, usual)
            shards.call(Run.restart, True)


def test_it_turns_itself_on_for_power_flow_and_saves_iterations(switches):
    iterations = assert_solves(power_flow(2000, 1)).iterations
    assert switches == [True]
    without = {"iteration_limit": 3 * iterations, "tuning": Tuning(metric=False)}
    assert cp.solve(power_flow(2000, 1), **OPTIONS | without).status == "iteration_limit"


def test_shards_turn_it_on_under_a_fine_cut_and_take_as_many_iterations_as_one(switches):
    alone, shared = (assert_solves(power_flow(2000, 1), shards=shards) for shards in (1, 3))
    assert switches == [True, True]
    assert shared.iterations <= 1.5 * alone.iterations
    assert "cutting" in [stage.name for stage in shared.stages]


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
    result = assert_solves(power_flow(), out=tmp_path / "job", tuning=WITH_METRIC)
    assert switches[:1] == [True]
    assert "METIS's process ended with code -9; trying again" in caplog.text
    assert result.message.count("METIS's process ended with code -9") == warnings
    assert len(events(tmp_path / "job", "warning")) == warnings


def test_it_stays_off_where_plain_steps_are_quick(switches):
    assert assert_solves(lps.solvable(1, 300, 400, 0.02), tol=1e-9).iterations > 500
    assert not switches


def test_plain_steps_go_on_where_it_stalls(switches):
    sides = np.random.default_rng(0).normal(size=100) / 100
    sides += 1e-9 - sides.mean()  # so the rows are slightly inconsistent
    edges = scipy.sparse.eye_array(100, 99) - scipy.sparse.eye_array(100, 99, k=-1)
    problem = cp.Problem(np.ones(198), scipy.sparse.hstack([edges, -edges]), sides, sides)
    result = cp.solve(problem, **OPTIONS, tuning=Tuning(metric_at=0, metric_patience=100))
    lps.assert_optimal(problem, result, 1e-6)
    assert switches == [True, False]


@pytest.mark.parametrize("seed", range(2))
def test_slightly_inconsistent_equalities_are_solved(seed):
    sides = np.random.default_rng(seed).normal(size=1000) / 1000
    sides += 1e-11 - sides.mean()  # at 3e-11, that is worth as much as the gap may be
    edges = scipy.sparse.eye_array(1000, 999) - scipy.sparse.eye_array(1000, 999, k=-1)
    problem = cp.Problem(np.ones(1998), scipy.sparse.hstack([edges, -edges]), sides, sides)
    result = cp.solve(problem, **OPTIONS | {"norm": "componentwise"})
    lps.assert_optimal(problem, result, 1e-6, "componentwise")
    assert result.objective == pytest.approx(abs(sides.cumsum()).sum(), rel=1e-4)


@pytest.mark.parametrize("options", [{"shards": 2}, {"shards": 7}, {"threads": 3}])
def test_it_solves_in_a_few_hundred_steps(switches, options):
    assert assert_solves(power_flow(60, 7), tuning=WITH_METRIC, **options).iterations < 500
    assert switches == [True]


@pytest.mark.parametrize("seed", range(12))
def test_it_changes_no_status(seed):
    problem = lps.arbitrary(seed) if seed % 2 else lps.solvable(seed)
    result = cp.solve(problem, **OPTIONS, shards=1 + seed % 3, tuning=WITH_METRIC)
    if lps.highs(problem).status == "Optimal":
        lps.assert_optimal(problem, result, 1e-6)
    else:
        lps.assert_certificate(problem, result)


@pytest.mark.parametrize("size", ["_BYTES_PER_EDGE", "_BYTES_PER_ENTRY"])
def test_a_factor_that_does_not_fit_is_not_made(switches, monkeypatch, size):
    monkeypatch.setattr(system, size, 10**12)
    assert assert_solves(power_flow(40, 2), shards=2, tuning=WITH_METRIC).iterations > 500
    assert not switches


def test_a_job_goes_on_where_its_factor_no_longer_fits(switches, monkeypatch, tmp_path):
    options = {"out": tmp_path, "tuning": WITH_METRIC}
    cp.solve(power_flow(40, 2), **OPTIONS | {"iteration_limit": 85}, **options)
    monkeypatch.setattr(system, "_BYTES_PER_ENTRY", 10**12)
    assert_solves(power_flow(40, 2), **options)
    assert switches == [True, False]


def test_a_job_tries_it_once_its_factor_fits(switches, monkeypatch, tmp_path):
    options = {"out": tmp_path, "tuning": WITH_METRIC}
    with monkeypatch.context() as patch:
        patch.setattr(system, "_BYTES_PER_ENTRY", 10**12)
        cp.solve(power_flow(40, 2), **OPTIONS | {"iteration_limit": 85}, **options)
    assert not switches
    assert_solves(power_flow(40, 2), **options)
    assert switches == [True]


def test_it_forgets_multipliers_that_have_run_away(monkeypatch):
    problem = power_flow(60)
    start = np.zeros(problem.A.shape[1]), 1e8 * np.cos(np.arange(problem.A.shape[0]))
    forgetting = assert_solves(problem, tuning=WITH_METRIC, warm_start=start)
    monkeypatch.setattr("cluster_pdlp.solver.halpern.method._RUNAWAY", np.inf)
    keeping = assert_solves(problem, tuning=WITH_METRIC, warm_start=start)
    assert forgetting.iterations < 0.8 * keeping.iterations


def test_presolve_waits_for_a_metric_that_is_imminent(monkeypatch):
    monkeypatch.setattr("cluster_pdlp.model.work.LEAST_METRIC_WORK", 0)  # so its cost is known
    plain = assert_solves(power_flow(2000, 1))
    tuning = Tuning(first_round=int(0.8 * plain.iterations))
    result = assert_solves(power_flow(2000, 1), presolve="auto", tuning=tuning)
    assert lps.bits(result) == lps.bits(plain)


def test_a_feasibility_run_uses_it(switches):
    problem, loose = power_flow(60), {"tol": 1e-9, "gap_tol": 0.1, "norm": "linf"}
    result = cp.solve(problem, **OPTIONS | loose, tuning=WITH_METRIC)
    assert np.all(lps.errors(problem, result, "linf") <= [1e-9, 1e-9, 0.1])
    assert "polishing" in [stage.name for stage in result.stages]
    assert len(switches) > 1


def test_it_works_in_the_lean_layout(switches):
    tuning = Tuning(metric_at=0, packed=False)
    assert assert_solves(power_flow(60), shards=2, tuning=tuning).iterations < 500
    assert switches == [True]


@pytest.mark.parametrize("shards", [1, 2])
def test_it_survives_checkpoints_bit_for_bit(switches, tmp_path, shards):
    problem = power_flow(60)
    expected = assert_solves(problem, shards=shards, tuning=WITH_METRIC)
    assert switches == [True]
    options = {
        "out": tmp_path,
        "shards": shards,
        "tuning": Tuning(metric_at=0, longest_burst=3),
    }
    for limit in np.linspace(0.5, 0.9, 4) * expected.iterations:
        cp.solve(problem, **OPTIONS | {"iteration_limit": int(limit)}, **options)
    assert lps.bits(assert_solves(problem, **options)) == lps.bits(expected)


def test_a_checkpoint_with_the_metric_resumes_on_other_shards(switches, tmp_path):
    cp.solve(power_flow(60), **OPTIONS | {"iteration_limit": 85}, out=tmp_path, tuning=WITH_METRIC)
    assert switches == [True]
    assert_solves(power_flow(60), out=tmp_path, shards=3, tuning=WITH_METRIC)
    assert switches == [True]
