"""The units of the objective and of the sides change neither a status nor a plan."""

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.tools.verify import judge
from tests import lps
from tests.disguises import any_disguised, error_of, in_units


def verifies(problem, result, **options):
    return judge(MemoryInstance(problem), result, result._vectors, Options(**options)).passed


@pytest.mark.parametrize("presolve", ["auto", "off"])
def test_costs_in_small_units(presolve):
    problem = cp.Problem([1e-7, 2e-7, -1e-7], [[1, 1, 1]], None, 4, 0, 3, maximize=True)
    result = cp.solve(problem, presolve=presolve)
    assert result.status == "optimal"
    assert result.x == pytest.approx([1, 3, 0], abs=1e-4)


@pytest.mark.parametrize("hiding", [{"offset": 100}, {"c": [1e-9, 2e-9, -1]}])
def test_neither_a_constant_nor_a_penalty_hides_small_costs(hiding):
    problem = cp.Problem([1e-9, 2e-9, -1e-9], [[1, 1, 1]], None, 4, 0, 3, maximize=True)
    result = cp.solve(lps.changed(problem, **hiding), presolve="off")
    assert result.x == pytest.approx([1, 3, 0], abs=1e-4)


def test_verify_refuses_the_origin_when_the_costs_are_small():
    problem = cp.Problem([1e-7, 2e-7, -1e-7], [[1, 1, 1]], None, 4, 0, 3, maximize=True)
    by_the_papers = cp.solve(problem, norm="l2", presolve="off")
    assert (by_the_papers.status, by_the_papers.objective) == ("optimal", 0)
    assert verifies(problem, by_the_papers, norm="l2")
    assert not verifies(problem, by_the_papers)


@pytest.mark.parametrize("cost", [1e-12, 1, 1e12])
@pytest.mark.parametrize("side", [1e-12, 1, 1e12])
def test_the_iterations_alone_solve_a_sharded_problem_in_any_units(cost, side):
    plain = lps.solvable(0, 60, 200, 0.1)
    problem = in_units(plain, cost, side)
    result = cp.solve(problem, presolve="off", shards=2, iteration_limit=20_000)
    assert result.status == "optimal"
    assert result.objective / (cost * side) == pytest.approx(lps.optimum(plain), rel=1e-5)
    assert verifies(problem, result)


@pytest.mark.parametrize("seed", [*range(120), 871])  # whose conflict is in a row of tiny entries
def test_a_disguised_problem_in_any_units(seed):
    problem, answer, factor = any_disguised(seed)
    result = cp.solve(problem, iteration_limit=50_000)
    assert error_of(result, answer, factor) <= 1e-4
    assert verifies(problem, result)


@pytest.mark.parametrize("norm", ["l2", "linf"])
def test_verify_allows_for_the_order_of_a_sum_under_any_norm(norm):
    """The row holds exactly if its large terms are added first, and is off by 1e-4 otherwise."""
    x = np.array([1e-4, 1e13, 1e13, 1e-4])
    problem = cp.Problem(np.zeros(4), [[1, 1, -1, 1]], 2e-4, 2e-4, x, x)
    found = cp.solve(problem, presolve="off")
    assert found.status == "optimal"
    assert verifies(problem, found, norm=norm)


@pytest.mark.parametrize("unit", [1e-8, 1e-12])
def test_small_units_hide_no_conflict_and_no_ray_from_linf(unit):
    unbounded = cp.Problem([1e3 * unit, -unit], [[1, 1]], 0, None)
    conflicting = cp.Problem(
        [1, 1], [[1, 1], [1, 1]], [2 * unit, None], [None, unit], 0, 1e3 * unit
    )
    assert cp.solve(unbounded, norm="linf").status == "dual_infeasible"
    assert cp.solve(conflicting, norm="linf").status == "primal_infeasible"


@pytest.mark.parametrize("side", [1, 1e-9, 1e-12])
def test_a_qp_without_costs_in_small_units(side):
    curvatures = np.random.default_rng(0).uniform(1, 10, 50)
    problem = cp.Problem(np.zeros(50), np.ones((1, 50)), side, None, Q=curvatures)
    result = cp.solve(problem, presolve="off", iteration_limit=20_000)
    assert result.status == "optimal"
    assert result.objective / side**2 == pytest.approx(0.5 / (1 / curvatures).sum(), rel=1e-3)


def test_a_qp_does_not_take_a_conflict_in_small_units_for_rounding():
    problem = cp.Problem([0], [[1e-3], [1]], [1e-15, None], [None, 5e-13], Q=[1])
    assert cp.solve(problem, iteration_limit=50_000).status != "optimal"


@pytest.mark.parametrize("size", [1e-12, 1e-18])
def test_noise_in_a_network_costs_few_iterations(data, size):
    """Along long cycles, geometric means can bring such entries near 1 at the others' expense."""
    problem, rng = cp.read(data / "netlib/gfrd-pnc.mps.gz"), np.random.default_rng(0)
    places = [rng.integers(lines, size=8) for lines in problem.A.shape]
    noise = scipy.sparse.csr_array((size * rng.normal(size=8), places), problem.A.shape)
    clean = cp.solve(problem, presolve="off")
    limit = {"iteration_limit": 2 * clean.iterations, "presolve": "off"}
    noisy = cp.solve(lps.changed(problem, A=problem.A + noise), **limit)
    assert (noisy.status, noisy.objective) == ("optimal", pytest.approx(clean.objective))
