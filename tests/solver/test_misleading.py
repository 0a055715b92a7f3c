"""Large and small numbers that hide errors: no status and no objective may be wrong."""

import json

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.solver import certificates as infeasibility
from cluster_pdlp.solver.halpern.method import Halpern
from cluster_pdlp.tools.verify import judge
from tests import lps
from tests.cases import MISLEADING
from tests.cli.test_commands import run
from tests.disguises import chain, disguised, joined, unsolvable
from tests.instances import save


def assert_right(problem, result, expected):
    if isinstance(expected, str):
        assert result.status == expected
        lps.assert_certificate(problem, result)
    else:
        lps.assert_optimal(problem, result, 1e-6, "componentwise")
        assert result.objective == pytest.approx(expected, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("name", MISLEADING)
def test_the_defaults_give_the_right_result(name, tmp_path):
    problem, expected = MISLEADING[name]
    source, job = save(problem, tmp_path / "lp"), tmp_path / "job"
    assert_right(problem, cp.solve(source, out=job, iteration_limit=100_000), expected)
    assert run("verify", source, job).exit_code == 0


@pytest.mark.parametrize("method", ["halpern", "pdlp"])
@pytest.mark.parametrize("name", MISLEADING)
def test_the_iterations_alone_are_right_or_reach_a_limit(name, method):
    problem, expected = MISLEADING[name]
    limit = 30_000 if method == "halpern" else 1000
    result = cp.solve(problem, presolve="off", method=method, iteration_limit=limit)
    if result.status != "iteration_limit":
        assert_right(problem, result, expected)


@pytest.fixture(scope="module")
def host():
    """An LP of 10⁵ nonzeros whose optimal value is zero, so that it hides no error."""
    problem = lps.changed(lps.solvable(0, 250, 2000, 0.2), offset=0)
    solved = cp.solve(problem, tol=1e-11, finish="ipm")
    return problem, -solved.objective if problem.maximize else solved.objective


@pytest.mark.parametrize("name", MISLEADING)
def test_one_block_of_a_larger_problem_is_right_or_reaches_a_limit(name, host):
    (block, expected), (rest, value) = MISLEADING[name], host
    problem = lps.changed(joined(rest, block), offset=-value)
    result = cp.solve(problem, presolve="off", shards=2, iteration_limit=4000)
    if result.status != "iteration_limit":
        assert_right(problem, result, -expected if block.maximize else expected)


@pytest.mark.parametrize("seed", range(60))
def test_a_disguised_problem(seed):
    problem, optimum = disguised(seed)
    assert_right(problem, cp.solve(problem, iteration_limit=100_000), optimum)


@pytest.mark.parametrize("seed", range(20))
def test_a_disguised_problem_without_a_solution(seed):
    problem, status = unsolvable(seed)
    result = cp.solve(problem, iteration_limit=100_000)
    assert result.status == status
    assert judge(MemoryInstance(problem), result, result._vectors, Options()).passed


def test_a_tiny_cost_that_grows_through_a_chain(host):
    problem = chain(100, 1.3, maximize=True, equalities=False)
    problem = lps.changed(problem, c=problem.c / 1.3**99)
    assert_right(problem, cp.solve(problem), 1)
    within = lps.changed(joined(host[0], problem), offset=-host[1])
    assert_right(within, cp.solve(within), -1)


@pytest.mark.parametrize("name", ["tiny row", "tiny entry"])
def test_tiny_entries_do_not_set_the_scales(name):
    problem, expected = MISLEADING[name]
    assert_right(problem, cp.solve(problem, presolve="off", iteration_limit=2000), expected)


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("presolve", ["off", "auto", "on"])
def test_a_solution_beyond_any_bound_is_no_certificate(presolve, maximize):
    problem = chain(90, 2, maximize, equalities=False)
    result = cp.solve(problem, presolve=presolve, iteration_limit=25_000)
    assert result.status == "iteration_limit" or result.objective == pytest.approx(2.0**89)


def test_large_multipliers_at_a_solution_are_not_nearly_a_certificate(monkeypatch):
    problem = cp.Problem([0, 1], [[1, -1], [-1, 1 + 1e-5]], [1, 0], None)
    rays, is_near_miss = [], infeasibility.is_near_miss
    monkeypatch.setattr(infeasibility, "is_near_miss", rays.append)
    monkeypatch.setattr(Halpern, "may_follow_ray", lambda method, kind: kind == "row")
    start = np.array([1e5 + 0.9, 1e5]), np.array([1e5, 1e5 + 0.1])
    cp.solve(problem, warm_start=start, presolve="off", tol=1e-14, iteration_limit=500)
    assert any(ray.objective > 0 and ray.max_scaled_violation < 1e-4 for ray in rays)
    assert not any(map(is_near_miss, rays))


def test_a_long_path_with_supplies_in_single_precision_is_feasible():
    size = 1000
    supply, demand = (
        side / side.sum() for side in np.random.default_rng(2).random((2, size), "f4")
    )
    sides = supply.astype(float) - demand
    edges = scipy.sparse.eye_array(size, size - 1) - scipy.sparse.eye_array(size, size - 1, k=-1)
    problem = cp.Problem(np.ones(2 * size - 2), scipy.sparse.hstack([edges, -edges]), sides, sides)
    assert sides.sum() != 0
    assert_right(problem, cp.solve(problem), abs(sides.cumsum()).sum())


def test_linf_judges_a_row_against_the_bound_that_it_violates():
    assert cp.solve(MISLEADING["far side"][0], norm="linf").objective == pytest.approx(1, abs=1e-4)


def test_the_default_is_never_looser_than_l2():
    """Every row is within its own tolerance, and together they are not."""
    problem = cp.Problem(np.zeros(400), np.eye(400), 0, 0, -np.inf)
    start = {"warm_start": (np.full(400, 9e-7), None), "iteration_limit": 0}
    assert cp.solve(problem, norm="linf", **start).status == "optimal"
    assert cp.solve(problem, **start).status == "iteration_limit"


def test_small_errors_may_not_add_up_to_a_wrong_objective():
    """Both objectives are zero and each residual is tiny, but the optimum is 1."""
    problem = cp.Problem([1e7, -1], [[1, 0], [0, 1]], [1e-7, 0], [None, 0], [-np.inf, 0], [None, 9])
    start = {"warm_start": ([0, 0], [1e7, -1]), "iteration_limit": 0, "gap_tol": 0.6}
    assert cp.solve(problem, norm="l2", **start).status == "optimal"
    assert cp.solve(problem, **start | {"gap_tol": 0.4}).status == "iteration_limit"


def test_verify_repeats_the_test_that_a_result_states(tmp_path):
    source, job = save(MISLEADING["far side"][0], tmp_path / "lp"), tmp_path / "job"
    assert cp.solve(source, out=job, norm="l2", finish="none").objective == 0
    stored = json.loads((job / "result.json").read_text())

    def verifies(**changes):
        content = {key: value for key, value in (stored | changes).items() if value is not None}
        (job / "result.json").write_text(json.dumps(content))
        return run("verify", source, job).exit_code == 0

    assert verifies()
    assert not verifies(norm="componentwise")
    assert not verifies(norm="linf")
    assert verifies(norm="linf", test_version=None)  # as earlier releases wrote it
    assert cp.solve(source, out=job, norm="linf").objective == pytest.approx(1, abs=1e-4)


def test_a_tiny_cost_is_doubted_however_long_the_iterations_have_taken(host, monkeypatch):
    monkeypatch.setattr("cluster_pdlp.model.work.LEAST_STEP_SECONDS", 10.0)
    growing = chain(100, 1.3, maximize=True, equalities=False)
    problem = joined(host[0], lps.changed(growing, c=growing.c / 1.3**99))
    assert cp.solve(problem, presolve="off", iteration_limit=3000).status == "iteration_limit"
