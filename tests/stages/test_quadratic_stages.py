"""What surrounds the iterations on a QP: refusals, checkpoints, warm starts, finishes, `verify`."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.direct import convexity
from cluster_pdlp.loaded import convexity as convexity_test
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Summary, Vectors
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.tools.verify import judge
from tests import lps, qps
from tests.jobs.folders import assert_verified_optimum, events
from tests.stages.test_recut import due_at

PROBLEM, _ = qps.solvable(1, "all", 30, 40, 0.15)
# Each 2 × 2 minor is positive, and one eigenvalue is −0.2.
INDEFINITE = 1.6 * np.eye(3) - 0.6
every_form = pytest.mark.parametrize("form", qps.FORMS)


def boxed(Q, **keywords):
    return cp.Problem(np.arange(len(Q)) - 0.5, None, None, None, -9, 9, Q=Q, **keywords)


@pytest.mark.parametrize(
    "option",
    [
        {"method": "pdlp"},
        {"method": "cupdlp"},
        {"online_preconditioning": True},
        {"presolve": "on"},
        {"finish": "crossover"},
        {"polish": True},
    ],
    ids=str,
)
def test_an_option_for_lps_is_refused_before_anything_is_stored(option, tmp_path):
    with pytest.raises(cp.InputError, match=f"{next(iter(option))}.* is for linear programs"):
        cp.solve(PROBLEM, out=tmp_path, **option)
    assert not any(tmp_path.iterdir())


def test_a_stage_that_was_not_asked_for_is_skipped_with_a_note():
    result = cp.solve(PROBLEM, tol=1e-8, gap_tol=1e-2)
    assert result.status == "optimal"
    assert "Presolve was skipped" in result.message
    assert "Polishing was skipped" in result.message
    assert "polishing" not in [stage.name for stage in result.stages]
    assert "skipped" not in cp.solve(PROBLEM, presolve="off").message


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (boxed([1, -2], col_names="ab"), r"positive semi.* entry for column 1 \('b'\) is -2"),
        (boxed([-1, 2], maximize=True), "negative semi.* entry for column 1 is 2"),
        (boxed([[1, 3], [3, 1]]), "entry 3 for column 0 and column 1 is too large"),
        (boxed([[0, 1e-4], [1e-4, 1]]), "entry 0.0001 for column 0 and column 1 is too large"),
        (boxed(INDEFINITE), "eigenvalues of both signs"),
        (boxed(-INDEFINITE, maximize=True), "eigenvalues of both signs"),
        (boxed([0, 0], F=[[1, 1]], maximize=True), "minimise with the costs −c"),
    ],
)
def test_a_problem_that_is_not_convex_is_refused(problem, reason, shards):
    with pytest.raises(cp.InputError, match=f"is not convex.*{reason}"):
        cp.solve(problem, shards=shards)


def test_a_refused_problem_leaves_its_folder_free(tmp_path):
    with pytest.raises(cp.InputError, match="not convex"):
        cp.solve(boxed(INDEFINITE), out=tmp_path)
    assert cp.solve(boxed(INDEFINITE + np.eye(3)), out=tmp_path).status == "optimal"


@pytest.mark.parametrize("copies", [1, 60], ids=["dense", "sparse"])
@pytest.mark.parametrize("seed", range(3))
def test_the_factorisations_agree_with_the_eigenvalues(seed, copies):
    rng = np.random.default_rng(seed)
    root, units = lps.random_matrix(rng, 30, 40, 0.2), np.diag(10 ** rng.uniform(-5, 5, 40))
    singular = root.T @ root
    for shift, verdict in zip((0, 1e-7, 1e-3), convexity.Definiteness, strict=True):
        Q = units @ (singular - shift * np.diag(singular.diagonal())) @ units
        blocks = scipy.sparse.block_diag(copies * [scipy.sparse.csr_array(Q)], format="csr")
        assert convexity.definiteness(blocks, 2**30) is verdict


def test_a_singular_term_with_rounded_entries_is_solved_with_a_warning():
    result = cp.solve(boxed(np.round(np.eye(3) - 1 / 3 - 4e-7, 6) - 1e-6 * np.eye(3)))
    assert result.status == "optimal"
    assert "only to about five digits" in result.message


@pytest.mark.parametrize("shards", [1, 2])
def test_a_term_that_no_process_may_hold_is_searched_on_the_shards(shards, tmp_path, monkeypatch):
    monkeypatch.setattr(convexity_test, "BATCH_SIZE", 0)
    options = {"presolve": "off", "shards": shards}
    result = cp.solve(qps.save(boxed(np.ones((3, 3))), tmp_path / "convex"), **options)
    assert result.status == "optimal"
    assert "only to about five digits" in result.message
    dominant = qps.save(boxed(INDEFINITE + np.eye(3)), tmp_path / "dominant")
    assert "five digits" not in cp.solve(dominant, **options).message
    at_a_saddle = lps.changed(boxed(INDEFINITE), c=np.zeros(3))
    with pytest.raises(cp.InputError, match="eigenvalues of both signs"):
        cp.solve(qps.save(at_a_saddle, tmp_path / "indefinite"), **options)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_agrees_with_the_eigenvalues(seed):
    options = {"shards": 3, "iteration_limit": 0, "tuning": Tuning(most_factorized_nonzeros=0)}
    rng = np.random.default_rng(seed)
    root, units = lps.random_matrix(rng, 100, 300, 0.2), np.diag(10 ** rng.uniform(-4, 4, 300))
    singular = units @ root.T @ root @ units
    assert cp.solve(boxed(singular), **options).status == "iteration_limit"
    with pytest.raises(cp.InputError, match="eigenvalues of both signs"):
        cp.solve(boxed(singular - 1e-3 * np.diag(singular.diagonal())), **options)


@pytest.mark.parametrize("shards", [1, 2])
def test_the_iterations_stop_at_negative_curvature_that_was_missed(shards, monkeypatch):
    monkeypatch.setattr("cluster_pdlp.loaded.problem.require_convex", lambda *_: None)
    with pytest.raises(cp.InputError, match="have met negative curvature"):
        cp.solve(boxed(INDEFINITE), shards=shards)


@every_form
@pytest.mark.parametrize("shards", [1, 2])
def test_a_resumed_job_keeps_its_bits(form, shards, tmp_path):
    problem, options = qps.solvable(1, form, 30, 40, 0.15)[0], {"shards": shards, "tol": 1e-10}
    for limit in (1, 57, 130, 211, None):
        result = cp.solve(problem, out=tmp_path, iteration_limit=limit, **options)
    assert len(events(tmp_path, "resume")) == 4
    assert lps.bits(result) == lps.bits(cp.solve(problem, **options))


def test_a_job_moves_between_memory_storage_and_numbers_of_shards(tmp_path):
    named = lps.named(PROBLEM)
    source, job = qps.save(named, tmp_path / "qp"), tmp_path / "job"
    for problem, shards, limit in [(source, 3, 50), (named, 1, 100), (source, 2, None)]:
        result = cp.solve(problem, out=job, shards=shards, iteration_limit=limit)
    assert [line["iteration"] for line in events(job, "resume")] == [50, 100]
    qps.assert_optimal(PROBLEM, result, 1e-6)
    assert_verified_optimum(source, job)
    assert result.to_arrow("dual")["name"].to_pylist() == [f"r{i}" for i in range(30)]
    assert cp.solve(named, out=job).iterations == result.iterations
    assert json.loads((job / "job.json").read_text())["format_version"] == 2


@pytest.mark.parametrize("name", ["Q", "F"])
def test_another_term_is_another_problem(name, tmp_path):
    cp.solve(PROBLEM, out=tmp_path, iteration_limit=10)
    with pytest.raises(cp.InputError, match="different problem"):
        cp.solve(lps.changed(PROBLEM, **{name: 2 * getattr(PROBLEM, name)}), out=tmp_path)


@pytest.mark.parametrize("iteration", [0, 90])
def test_a_fine_cut(iteration, tmp_path):
    cp.solve(PROBLEM, out=tmp_path, iteration_limit=130, **due_at(iteration))
    assert (tmp_path / "cut").exists()
    qps.assert_optimal(PROBLEM, cp.solve(PROBLEM, out=tmp_path, **due_at(iteration)), 1e-6)


@pytest.mark.parametrize("stored", [False, True])
def test_a_warm_start(stored, tmp_path):
    problem = lps.named(PROBLEM)
    nearby = lps.changed(problem, c=problem.c * (1 + 1e-5))
    if stored:
        problem, nearby = qps.save(problem, tmp_path / "a"), qps.save(nearby, tmp_path / "b")
    cold = cp.solve(problem, shards=2, out=tmp_path / "job")
    start = tmp_path / "job" if stored else cold
    assert cp.solve(problem, warm_start=start, shards=3).iterations == 0
    warm = cp.solve(nearby, warm_start=start, shards=3)
    assert warm.status == "optimal"
    assert 0 < warm.iterations < cold.iterations


@every_form
def test_the_interior_point_finish(form):
    problem, optimum = qps.solvable(2, form, 30, 40, 0.15)
    result = cp.solve(problem, finish="ipm", tol=1e-10)
    qps.assert_optimal(problem, result, 1e-10)
    assert result.objective == pytest.approx(optimum, rel=1e-8)
    assert "gave way" not in result.message
    assert any(stage.name.startswith("interior") and stage.iterations for stage in result.stages)


@pytest.mark.parametrize("name", ["Q", "F"])
def test_verify_sees_the_term(name):
    def passes(problem, summary, vectors):
        return judge(MemoryInstance(problem), summary, vectors, Options()).passed

    result = cp.solve(PROBLEM)
    assert passes(PROBLEM, result, result._vectors)
    other = lps.changed(PROBLEM, **{name: 1.001 * getattr(PROBLEM, name)})
    restated = replace(result, objective=qps.objective(other, result.x))
    assert not passes(other, restated, result._vectors)

    term = {name: np.ones((2, 2))}
    problem = cp.Problem([1, 0], None, None, None, None, **term)
    unbounded = Summary(status=cp.Status.DUAL_INFEASIBLE, message="")
    assert passes(problem, unbounded, Vectors(certificate=np.array([-1.0, 1.0])))
    assert not passes(problem, unbounded, Vectors(certificate=np.array([-1.0, 0.999])))
