"""Costs and bounds change on loaded shards, and a solve then gives what a fresh one would."""

import shutil
from contextlib import closing

import numpy as np
import pytest

import cluster_pdlp as cp
from cluster_pdlp.engines.local import LocalEngine
from cluster_pdlp.formats.inputs import open_instance
from cluster_pdlp.jobs.monitor import JobMonitor
from cluster_pdlp.jobs.transient import TransientSolver
from cluster_pdlp.loaded.ledger import Ledger
from cluster_pdlp.loaded.problem import Loaded
from cluster_pdlp.loaded.run import LoadedRun, Target
from cluster_pdlp.model.edits import Edits
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.solver.budget import StageName
from cluster_pdlp.solver.checkpoints import Phase
from tests import instances, lps, qps

PROBLEM = lps.solvable(1, 40, 60)


def kept(source, **given):
    options = Options.of(given)
    instance = open_instance(source, options.reading)
    return closing(TransientSolver(instance, options, JobMonitor()))


def changes(problem, seed):
    """Edits that keep a solvable problem so, and the problem that they make."""
    rng, (rows, columns) = np.random.default_rng(seed), problem.A.shape
    row, column = int(rng.integers(rows)), int(rng.integers(columns))
    c, lower, upper = (
        problem.c * (1 + 0.01 * rng.random()),
        problem.row_lower.copy(),
        problem.col_upper.copy(),
    )
    lower[row], upper[column] = lower[row] - 1, upper[column] + 1
    edits = {"c": c, "row_lower": {row: lower[row]}, "col_upper": {column: upper[column]}}
    changed = lps.changed(problem, c=c, row_lower=lower, col_upper=upper, offset=seed)
    return edits | {"offset": seed}, changed


def assert_fresh(result, problem, **options):
    assert lps.bits(result) == lps.bits(cp.solve(problem, **options))
    assert result.objective == pytest.approx(lps.highs(problem).objective, rel=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"finish": "none"}, {"method": "pdlp", "tol": 1e-5}], ids=str
)
@pytest.mark.parametrize("shards", [1, 3])
def test_solves_after_edits_do_not_read_the_input(tmp_path, shards, options):
    problem, options = PROBLEM, options | {"shards": shards}
    with kept(instances.save(problem, tmp_path / "lp"), **options) as solver:
        assert_fresh(solver.solve(), problem, **options)
        shutil.rmtree(tmp_path / "lp")
        for seed in range(3):
            edits, problem = changes(problem, seed)
            solver.edit(**edits)
            assert_fresh(solver.solve(), problem, **options)


@pytest.mark.parametrize("maximize", [False, True])
def test_bounds_that_were_all_alike_and_a_way_through_infeasibility(maximize):
    sign = -1 if maximize else 1
    problem = cp.Problem(sign * np.array([1, 2, 3]), [[1, 1, 1]], 2, None, 0, 1, maximize=maximize)
    with kept(problem, shards=2) as solver:
        solver.edit(col_upper={0: 0.25})
        assert solver.solve().x == pytest.approx([0.25, 1, 0.75])
        solver.edit(col_upper={1: 0.25})
        lps.assert_certificate(lps.changed(problem, col_upper=[0.25, 0.25, 1]), solver.solve())
        solver.edit(col_lower={2: 5})
        assert "exceeds its upper bound" in solver.solve().message
        solver.edit(col_upper={0: None}, col_lower=0)
        assert solver.solve().x == pytest.approx([2, 0, 0])


def test_a_quadratic_objective_with_soft_rows():
    (problem, _), options = qps.solvable(0, "all", 20, 30), {"shards": 2, "finish": "none"}
    edits, changed = changes(problem, 1)
    with kept(problem, **options) as solver:
        solver.edit(**edits)
        result = solver.solve()
    assert lps.bits(result) == lps.bits(cp.solve(changed, **options))
    qps.assert_optimal(changed, result, 1e-6)


def test_edits_outlast_a_new_cut():
    options = {"shards": 3, "finish": "none", "tuning": Tuning(fine_cut_at=50)}
    edits, changed = changes(PROBLEM, 0)
    with kept(PROBLEM, **options) as solver:
        solver.edit(**edits)
        assert_fresh(solver.solve(), changed, **options)


def test_an_edited_problem_has_the_fingerprint_of_its_like():
    edits, changed = changes(PROBLEM, 0)
    with closing(LocalEngine(3, 1)) as engine:
        first, second = (Loaded(engine, open_instance(p), Options()) for p in (PROBLEM, changed))
        assert first.fingerprint != second.fingerprint
        first.edit(Edits.of(first.header, **edits))
        assert first.fingerprint == second.fingerprint


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"c": {0: np.inf}}, "c cannot be inf, as it is for column 0"),
        ({"row_lower": {3: np.inf}}, "row_lower cannot be inf, as it is for row 3"),
        ({"col_upper": {2: np.nan}}, "col_upper cannot be nan"),
        ({"c": {60: 1}}, "column 60, of 60"),
        ({"c": {-1: 1}}, "column -1, of 60"),
        ({"row_upper": [1, 2]}, r"expected \(40,\)"),
        ({"A": 1}, "A cannot be changed"),
        ({"offset": np.nan}, "offset is nan"),
    ],
)
def test_bad_values_are_refused_and_change_nothing(edits, message):
    with kept(PROBLEM) as solver:
        with pytest.raises(cp.InputError, match=message):
            solver.edit(col_lower=-1, **edits)
        assert lps.bits(solver.solve()) == lps.bits(cp.solve(PROBLEM))


def test_an_open_run_holds_off_edits_and_another_runs_fine_cut():
    options = Options(tuning=Tuning(fine_cut_at=50), iteration_limit=200)
    with closing(LocalEngine(3, 1)) as engine:
        loaded = Loaded(engine, open_instance(PROBLEM), options)
        ledgers = [Ledger(engine, options, JobMonitor()) for _ in range(2)]
        first, second = (LoadedRun(loaded, ledger) for ledger in ledgers)
        with pytest.raises(AssertionError, match="open run"):
            loaded.edit(Edits(offset=1.0))
        assert first.iterate(Phase.ORIGINAL, Target(options)).status == "iteration_limit"
        first.close()
        second.iterate(Phase.ORIGINAL, Target(options))
    assert [ledger.spent.includes(StageName.CUTTING) for ledger in ledgers] == [False, True]
