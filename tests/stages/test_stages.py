"""Every method and stage against HiGHS, on shards, and across checkpoints."""

import json
import signal
from itertools import pairwise

import numpy as np
import pytest

import cluster_pdlp as cp
from cluster_pdlp.direct import crossover, finish, interior
from cluster_pdlp.direct.point import Point
from cluster_pdlp.direct.presolve import Presolve
from cluster_pdlp.generators import FAMILIES
from cluster_pdlp.generators.in_memory import as_problem
from cluster_pdlp.loaded.whole import WholeProblem
from cluster_pdlp.model.errors import DeclinedError
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.solver.side_runs import SideRuns
from cluster_pdlp.solver.state import SideRun
from tests import instances, lps
from tests.cases import MISLEADING
from tests.cli.test_commands import EXAMPLE, run
from tests.disguises import chain
from tests.jobs.folders import assert_verified_optimum, events
from tests.tunings import SHORT_ROUNDS

PROBLEM = lps.solvable(1, 40, 60)
SPARSE = lps.solvable(2, 60, 80, 0.06)  # which presolve reduces, but not to nothing
LOOSE_GAP = {"tol": 1e-8, "gap_tol": 1e-2, "norm": "linf"}
WAYS = {
    "pdlp": {"method": "pdlp"},
    "cupdlp": {"method": "cupdlp"},
    "online": {"online_preconditioning": True, "online_every": 3},
    "polished": {"polish": True},
    "presolved": {"presolve": "on"},
    "ipm": {"finish": "ipm", "tol": 1e-9},
    "crossover": {"finish": "crossover"},
}


def stage_names(result):
    return [stage.name for stage in result.stages]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("seed", range(8))
def test_an_optimum_agrees_with_highs(seed, way):
    problem = lps.solvable(seed)
    result = cp.solve(problem, iteration_limit=100_000, **WAYS[way])
    lps.assert_optimal(problem, result, WAYS[way].get("tol", 1e-6))
    assert result.objective == pytest.approx(lps.highs(problem).objective, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("seed", range(12))
def test_a_status_agrees_with_highs(seed, way):
    problem = lps.arbitrary(seed)
    result = cp.solve(problem, iteration_limit=100_000, **WAYS[way])
    if lps.highs(problem).status == "Optimal":
        lps.assert_optimal(problem, result, 1e-6)
    else:
        lps.assert_certificate(problem, result)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    "problem",
    [
        cp.Problem([], None, [], []),
        cp.Problem([-3], None, [], [], None, 2),
        cp.Problem([1], [[0]], -1, 1, 2),
    ],
)
def test_nothing_to_factorise_or_reduce(problem, way):
    lps.assert_optimal(problem, cp.solve(problem, **WAYS[way]), 1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "pdlp", "online_preconditioning": True, **LOOSE_GAP},
        {"method": "cupdlp", "tol": 1e-4},
        {**LOOSE_GAP},
        {"presolve": "on"},
        {"finish": "ipm", "tol": 1e-9},
    ],
    ids=str,
)
def test_resuming_anywhere_changes_no_bit(tmp_path, options):
    options = options | {"tuning": Tuning(longest_burst=11)}
    whole = cp.solve(SPARSE, shards=2, **options)
    for limit in np.linspace(1, 0.6 * whole.iterations, 8, dtype=int):  # a last look may be optimal
        cp.solve(SPARSE, shards=2, out=tmp_path, iteration_limit=limit, **options)
    resumed = cp.solve(SPARSE, shards=2, out=tmp_path, **options)
    assert lps.bits(resumed) == lps.bits(whole)
    assert not events(tmp_path, "warning")
    assert_verified_optimum(SPARSE, tmp_path)


@pytest.mark.parametrize("method", ["halpern", "pdlp"])
def test_a_checkpoint_inside_polishing_moves_to_other_shards(tmp_path, method):
    seen, options = [], {"method": method, **LOOSE_GAP}
    cp.solve(PROBLEM, progress=seen.append, **options)
    paused = next(b.iteration for a, b in pairwise(seen) if a.gap == b.gap) - 1
    cp.solve(PROBLEM, out=tmp_path, iteration_limit=paused, **options)
    manifest = json.loads(max(tmp_path.glob("checkpoints/*/manifest.json")).read_text())
    assert manifest["state"]["side"]["polishing"]
    lps.assert_optimal(PROBLEM, cp.solve(PROBLEM, out=tmp_path, shards=3, **options), 1e-2)


def test_another_method_goes_on_from_the_best_point(tmp_path):
    first, seen = cp.solve(PROBLEM, out=tmp_path, method="pdlp", iteration_limit=90), []
    result = cp.solve(PROBLEM, out=tmp_path, progress=seen.append)
    assert (seen[0].iteration, seen[0].objective) == (90, first.objective)
    assert {"pdlp", "halpern"} < set(stage_names(result))
    assert_verified_optimum(PROBLEM, tmp_path)


def test_online_preconditioning_says_what_it_cannot_be_combined_with():
    with pytest.raises(cp.InputError, match="cannot be combined with method 'halpern'"):
        cp.solve(PROBLEM, method="halpern", online_preconditioning=True)


@pytest.mark.parametrize("method", ["halpern", "pdlp", "cupdlp"])
def test_polishing_keeps_to_its_schedule_and_leaves_the_main_run_alone(method, monkeypatch):
    allocate, begun = SideRun.allocate, []

    def spying(side, shards, options):
        at = polished[-1].iteration - sum(allowance for *_, allowance in begun)
        begun.append((at, side.residual, side.iteration_limit))
        allocate(side, shards, options)

    monkeypatch.setattr(SideRun, "allocate", spying)
    options = {"method": method, "tol": 1e-300, "gap_tol": 1.0, "polish": True, "norm": "l2"}
    polished, plain = [], []
    cp.solve(PROBLEM, iteration_limit=1100, progress=polished.append, **options)
    assert len(begun) == 3
    due = 100
    for at, residual, allowance in begun:
        assert due <= at < due + max(64, 0.3 * due)  # at the next check
        assert (residual, allowance) == ("row", max(64, at // 8))
        due = int(1.25 * at) + 3 * allowance
    monkeypatch.setattr(SideRuns, "begin_if_due", lambda *_: None)
    cp.solve(PROBLEM, iteration_limit=1100, progress=plain.append, **options)
    assert {point.objective for point in polished[:-1]} <= {point.objective for point in plain}


@pytest.mark.parametrize("shards", [1, 2])
def test_polishing_turns_itself_on_and_gives_a_feasible_point_sooner(data, shards):
    problem = cp.read(data / "netlib/qap8.mps.gz" if shards > 1 else data / "netlib/qap12.mps.gz")
    result = cp.solve(problem, shards=shards, presolve="off", **LOOSE_GAP)
    assert "polishing" in stage_names(result)
    assert np.all(lps.errors(problem, result, "linf") <= [1e-8, 1e-8, 1e-2])
    if shards == 1:
        limit = {"iteration_limit": 2 * result.iterations, "presolve": "off"}
        assert cp.solve(problem, polish=False, **limit, **LOOSE_GAP).status == "iteration_limit"


def test_a_try_that_is_converging_goes_on(monkeypatch):
    problem = as_problem(FAMILIES["qap"].of("small"))
    result = cp.solve(problem, **LOOSE_GAP)
    assert np.all(lps.errors(problem, result, "linf") <= [1e-8, 1e-8, 1e-2])
    monkeypatch.setattr(SideRuns, "_is_converging", lambda *_: False)
    assert cp.solve(problem, **LOOSE_GAP).iterations > 2 * result.iterations


def test_a_failed_probe_brings_presolve_before_the_feasibility_test():
    problem, optimum = MISLEADING["growth"]
    result = cp.solve(problem, finish="none")
    assert result.objective == pytest.approx(optimum)
    assert {"feasibility probe", "presolve"} < set(stage_names(result))
    assert "feasibility test" not in stage_names(result)
    assert result.iterations < Tuning().first_round


def test_the_maximum_violation_and_the_stages():
    p = lps.changed(PROBLEM, maximize=False)
    result = cp.solve(p, iteration_limit=60)
    x, y, r = result.x, result.y, result.reduced_costs
    slack = sum(
        np.abs(m * (v - np.where(m > 0, lower, np.where(m < 0, upper, v)))).sum()
        for m, v, lower, upper in [
            (r, x, p.col_lower, p.col_upper),
            (y, p.A @ x, p.row_lower, p.row_upper),
        ]
    )
    parts = result.max_primal_violation, result.max_dual_violation, slack / (1 + abs(p.c @ x))
    assert result.max_violation == pytest.approx(max(parts))
    assert sum(stage.seconds for stage in result.stages) == pytest.approx(result.solve_seconds)
    assert {stage.name: stage.iterations for stage in result.stages} == {
        "scaling": 0,
        "halpern": 60,
    }


def test_auto_presolves_only_after_a_trial(tmp_path):
    assert "presolve" not in stage_names(cp.solve(EXAMPLE, tol=1e-3))
    source = instances.save(SPARSE, tmp_path / "lp")
    assert "postsolve" in stage_names(
        cp.solve(source, out=tmp_path / "job", shards=2, finish="none", tuning=SHORT_ROUNDS)
    )
    assert_verified_optimum(source, tmp_path / "job")


def test_a_stop_during_presolve_keeps_the_trials_point(monkeypatch, tmp_path):
    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return Presolve(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr("cluster_pdlp.direct.presolve.Presolve", interrupted)
        stopped = cp.solve(
            SPARSE, tol=1e-9, out=tmp_path, finish="none", tuning=Tuning(first_round=200)
        )
    assert (stopped.status, stopped.iterations >= 200) == ("interrupted", True)
    seen = []
    cp.solve(SPARSE, tol=1e-9, out=tmp_path, progress=seen.append)
    assert seen[0].iteration == stopped.iterations
    assert seen[0].objective == pytest.approx(stopped.objective)
    assert_verified_optimum(SPARSE, tmp_path)


def test_a_presolve_that_used_up_its_time_is_not_kept(monkeypatch):
    assert Presolve(SPARSE, 100).reduced
    monkeypatch.setattr("cluster_pdlp.direct.presolve.monotonic", iter([0, 100]).__next__)
    assert Presolve(SPARSE, 100).reduced is None


def test_presolve_keeps_warm_starts():
    first = cp.solve(SPARSE, tol=1e-5, finish="none")
    assert cp.solve(SPARSE, tol=1e-5, presolve="on", warm_start=first).iterations == 0
    seen = []
    cp.solve(SPARSE, tol=1e-9, presolve="on", warm_start=first, progress=seen.append)
    assert seen[1].primal_residual < 1e-3


def test_a_postsolved_point_that_misses_is_iterated_on(monkeypatch):
    postsolve = Presolve.postsolve
    monkeypatch.setattr(
        Presolve, "postsolve", lambda *given: Point(*(1.01 * v for v in postsolve(*given)))
    )
    lps.assert_optimal(SPARSE, cp.solve(SPARSE, presolve="on"), 1e-6)


@pytest.mark.parametrize("name", ["sctap1", "ken-07", "scorpion"])
def test_postsolve_keeps_the_duals_of_an_inexact_point(data, name):
    problem = cp.read(data / f"netlib/{name}.mps.gz")
    presolve = Presolve(problem, np.inf)
    reduced = cp.solve(presolve.reduced, tol=1e-4, presolve="off")
    start = tuple(presolve.postsolve(Point(reduced.x, reduced.y)))
    assert lps.errors(problem, cp.solve(problem, warm_start=start, iteration_limit=0)).max() < 1e-2


def test_a_verdict_without_a_certificate_is_no_status(tmp_path):
    problem = cp.Problem([2, -1], [[1, -1], [1, -1]], [None, 2], [1, None])
    options = {"presolve": "on", "finish": "none", "out": tmp_path}
    options["tuning"] = Tuning(seconds_after_a_verdict=-1)
    result = cp.solve(problem, iteration_limit=1, **options)
    assert result.status == "iteration_limit"
    assert "Presolve finds the problem infeasible, but has no proof" in result.message
    lps.assert_certificate(problem, cp.solve(problem, **options))


@pytest.mark.parametrize("seconds", [60, -1])
def test_a_verdict_that_rests_on_rounding_is_not_believed(seconds):
    tuning = Tuning(seconds_after_a_verdict=seconds)
    fixed, total = [3e9 + 0.3, 6e9 + 0.6], 9e9 + 0.9
    A = [[1, 1, 0], [0, 0, 1]]
    problem = cp.Problem([0, 0, 1], A, [total, 1e9], [total, None], [*fixed, 0], [*fixed, None])
    assert Presolve(problem, np.inf).verdict == "primal_infeasible"
    lps.assert_optimal(problem, cp.solve(problem, presolve="on", tuning=tuning), 1e-6)


def test_presolve_with_rows_and_no_columns():
    problem = cp.Problem([], np.zeros((2, 0)), 1, 2)
    lps.assert_certificate(problem, cp.solve(problem, presolve="on"))


def test_a_ray_that_the_shards_refuse_is_not_tried_again(data, monkeypatch):
    refusals = []
    monkeypatch.setattr("cluster_pdlp.loaded.run.certified", lambda *_: refusals.append(1))
    problem, counts = cp.read(data / "infeasible/klein1.mps.gz"), []
    for limit in (6000, 9000):  # the second has one more probe
        assert cp.solve(problem, iteration_limit=limit).status == "iteration_limit"
        counts.append(len(refusals))
    assert counts[1] == 2 * counts[0] > 0


def test_a_stage_that_is_asked_for_later_or_was_interrupted_runs_on_resuming(tmp_path, monkeypatch):
    def interrupted(*_):
        signal.raise_signal(signal.SIGINT)
        raise DeclinedError("it was stopped")

    options = {"out": tmp_path, "presolve": "on", "finish": "crossover", "tol": 1e-10}
    cp.solve(SPARSE, out=tmp_path, presolve="off", iteration_limit=50)
    with monkeypatch.context() as patch:
        patch.setattr(crossover, "crossover", interrupted)
        stopped = cp.solve(SPARSE, **options)
    assert stopped.status == "interrupted"
    assert "presolve" in stage_names(stopped)
    result = cp.solve(SPARSE, **options)
    assert result.basis
    assert result.iterations == stopped.iterations


@pytest.mark.parametrize(
    ("name", "presolve", "stage"),
    [("refinery", "off", "feasibility probe"), ("klein1", "auto", "feasibility test")],
)
def test_hard_infeasible_problems(data, name, presolve, stage):
    problem = cp.read(data / f"infeasible/{name}.mps.gz")
    result = cp.solve(problem, presolve=presolve, iteration_limit=200_000)
    assert stage in stage_names(result)
    lps.assert_certificate(problem, result)


def test_a_failed_warm_start_is_followed_by_a_cold_one(monkeypatch):
    monkeypatch.setattr(interior, "centred", lambda w, z: (np.nan * w, z))
    result = cp.solve(PROBLEM, finish="ipm", tol=1e-9)
    assert "interior point, cold" in stage_names(result)
    lps.assert_optimal(PROBLEM, result, 1e-9)


@pytest.mark.parametrize(
    ("how", "target", "value", "reason"),
    [
        ("ipm", (finish, "MOST_ITERATIONS"), 1, "did not converge"),
        ("ipm", (WholeProblem, "spare_memory"), 1000, "factors would need"),
        ("crossover", (WholeProblem, "spare_memory"), 0, "does not fit in one process"),
        ("crossover", (crossover, "crossover"), None, "broken"),
    ],
)
def test_a_failed_finish_leaves_the_answer_to_the_iterations(
    monkeypatch, how, target, value, reason
):
    def broken(*_):
        raise DeclinedError("broken")

    monkeypatch.setattr(*target, broken if value is None else value)
    result = cp.solve(PROBLEM, finish=how, tol=1e-10)
    assert reason in result.message
    assert result.basis is None
    lps.assert_optimal(PROBLEM, result, 1e-10)


def test_a_stalled_run_is_handed_over():
    problem, options = chain(200, 1.1, False, equalities=False), {"presolve": "off"}
    assert (
        cp.solve(problem, tol=1e-4, norm="l2", iteration_limit=25_000, **options).status
        != "optimal"
    )
    result = cp.solve(problem, finish="ipm", iteration_limit=25_000, **options)
    assert 10_000 <= result.iterations < 25_000
    lps.assert_optimal(problem, result, 1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_crossover_gives_a_vertex_and_its_basis(seed, tmp_path):
    p = lps.solvable(seed, 15, 25)
    cp.solve(p, out=tmp_path)
    result = cp.solve(p, finish="crossover", out=tmp_path)
    codes, values = np.concatenate(result.basis), np.r_[result.x, p.A @ result.x]
    assert np.linalg.matrix_rank(np.c_[p.A.toarray(), -np.eye(15)][:, codes == 1]) == 15
    assert np.sum(codes == 1) == 15
    bounds = [np.r_[p.col_lower, p.row_lower], values, np.r_[p.col_upper, p.row_upper], 0 * values]
    assert values == pytest.approx(np.choose(codes, bounds), abs=1e-9)
    assert np.array_equal(np.concatenate(cp.Job(tmp_path).wait().basis), codes)


def test_the_flags():
    flags = ["--method", "cupdlp", "--polish", "--presolve", "on", "--finish", "ipm", "--tol", 1e-9]
    summary = json.loads(run("solve", EXAMPLE, *flags, "--json").stdout)
    assert summary["max_violation"] < 1e-5
    assert {"cupdlp", "presolve", "interior point"} <= {
        stage["name"] for stage in summary["stages"]
    }
