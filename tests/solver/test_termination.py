"""The test for `optimal`, on the sums of given points, against its dense statement."""

from contextlib import closing

import numpy as np
import pytest

import cluster_pdlp as cp
from cluster_pdlp.engines.local import LocalEngine
from cluster_pdlp.kernels.checks.statistics import AxisStatistics, Errors
from cluster_pdlp.loaded.problem import Loaded
from cluster_pdlp.loaded.run import begin_run
from cluster_pdlp.loaded.warm_start import WarmStart
from cluster_pdlp.loading.block import Block, Norms
from cluster_pdlp.loading.units import Units
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.iterates import Statistics
from cluster_pdlp.shard.run import Run
from cluster_pdlp.solver.judging.termination import Termination
from tests import lps


def termination(header=Header("", 1, 1, 1), **options):  # noqa: B008
    """For a problem with ‖c‖ = 9 and row bounds of norm 99."""
    return Termination(Options.of(options), header, Norms(9.0**2, 99.0**2), Units())


def sums(primal=0.0, dual=0.0, objectives=(5.0, 5.0), at_active_bounds=None):
    """The statistics of a point with these residual norms, and these two objectives."""
    columns = Errors(dual_objective=objectives[1], residual_squared=dual**2)
    rows = Errors(residual_squared=primal**2)
    of_columns = AxisStatistics(columns, at_active_bounds or columns, objectives[0])
    return Statistics(of_columns, AxisStatistics(rows, rows))


@pytest.mark.parametrize(
    ("flaw", "limit"),
    [
        (lambda size: sums(primal=size), 1e-6 * 100),
        (lambda size: sums(dual=size), 1e-6 * 10),
        (lambda size: sums(objectives=(5 + size, 5)), 1e-3 * 11),
    ],
)
def test_each_error_has_its_own_limit_and_a_margin_for_rounding(flaw, limit):
    judge = termination(norm="l2", gap_tol=1e-3).judge
    verdicts = [judge(flaw(share * limit)).optimal for share in (0, 0.99, 1.0001, 2)]
    assert verdicts == [True, True, False, False]


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("norm", ["l2", "componentwise"])
def test_a_sum_that_is_not_finite_never_passes(norm, value):
    for point in (sums(primal=value), sums(dual=value), sums(objectives=(value, 5))):
        verdict = termination(norm=norm).judge(point)
        assert (verdict.optimal, verdict.worst_error) == (False, np.inf)


def test_a_verdict_depends_on_nothing_that_was_judged_before():
    judge, points = termination(norm="l2").judge, [sums(size, size) for size in (1, 0, 9e-6, 1e-3)]
    assert [*map(judge, points)] == [*map(judge, points[::-1])][::-1]


def test_the_objectives_are_in_the_users_sense_with_the_offset():
    header = Header("", 1, 1, 1, offset=100.0, maximize=True)
    accuracy = termination(header).judge(sums(objectives=(5, 4))).accuracy
    assert (accuracy.objective, accuracy.dual_objective) == (95, 96)
    assert accuracy.gap == pytest.approx(1 / (1 + 95 + 96))


@pytest.mark.parametrize(("method", "passes"), [("halpern", True), ("pdlp", False)])
def test_a_distant_bound_spoils_the_gap_only_for_a_method_without_the_choice(method, passes):
    point = sums(objectives=(5, -1e9), at_active_bounds=Errors(5.0, 1e-20))
    verdict = termination(norm="l2", method=method).judge(point)
    assert (verdict.optimal, verdict.at_active_bounds) == (passes, passes)


@pytest.mark.parametrize("norm", ["l2", "linf", "componentwise"])
@pytest.mark.parametrize("seed", range(4))
def test_the_errors_of_real_points_are_those_of_the_dense_formulas(seed, norm):
    problem, options = lps.solvable(seed, 20, 30), {"norm": norm, "presolve": "off"}
    instance = MemoryInstance(problem)
    with closing(LocalEngine(1 + seed % 3, 1)) as engine:
        loaded = Loaded(engine, instance, Options())
        norms, run = loaded.blocks.reduce(Block.norms), begin_run(loaded)
        test = Termination(Options(norm=norm), instance.header, norms, loaded.units())
        for limit in (10, 100, None):
            result = cp.solve(problem, iteration_limit=limit, **options)
            WarmStart.of((result.x, result.y), instance).send(run, instance)
            statistics = run.reduce(Run.measure)
            audit = run.reduce(Run.audit, test.unmet_tolerance) if test.componentwise else None
            verdict = test.judge(statistics, audit)
            found = (
                verdict.accuracy.primal_residual,
                verdict.accuracy.dual_residual,
                verdict.accuracy.gap,
            )
            assert found == pytest.approx(lps.errors(problem, result, norm), rel=1e-5, abs=1e-12)
            assert verdict.optimal == (result.status == "optimal")
