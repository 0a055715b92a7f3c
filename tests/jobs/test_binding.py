"""A result belongs to one problem, names included, from loading to the last read of a vector."""

import json
import shutil

import numpy as np
import pytest

import cluster_pdlp as cp
from cluster_pdlp.jobs.inputs import identity
from cluster_pdlp.jobs.results import stored_result
from cluster_pdlp.jobs.results.folder import JobFolder
from cluster_pdlp.loading.loader import Loader
from tests import instances, lps
from tests.cli.test_commands import run
from tests.jobs.folders import assert_verified_optimum, events

PROBLEM = lps.named(lps.solvable(1, 30, 40))
REORDERED = lps.selected(PROBLEM, np.arange(30)[::-1], np.arange(40)[::-1])
OTHER = lps.changed(PROBLEM, c=2 * PROBLEM.c)


def swapped(problem, field):
    first, second, *rest = getattr(problem, field)
    return lps.changed(problem, **{field: [second, first, *rest]})


RENAMED = {
    "rows": swapped(PROBLEM, "row_names"),
    "columns": swapped(PROBLEM, "col_names"),
    "nameless": lps.changed(PROBLEM, col_names=None),
}


@pytest.fixture
def source(tmp_path):
    return instances.save(PROBLEM, tmp_path / "lp", files=2)


@pytest.fixture
def job(tmp_path):
    return tmp_path / "job"


def export_again(problem, source):
    shutil.rmtree(source)
    instances.save(problem, source, files=2)


def once(action):
    """A `progress` callback that does something at the first check."""
    pending = [action]
    return lambda _: pending and pending.pop()()


def test_a_small_result_outlives_its_folder(source, job):
    expected = cp.solve(PROBLEM, iteration_limit=50)
    results = [cp.solve(each, out=job, iteration_limit=50) for each in (source, source, PROBLEM)]
    results.append(cp.Job(job).wait())
    cp.solve(source, out=job)
    shutil.rmtree(job)
    for result in results:
        assert result.to_arrow() == expected.to_arrow()


@pytest.mark.parametrize("later", [PROBLEM, OTHER, None], ids=["continued", "reused", "deleted"])
def test_a_large_result_never_reads_another_ones_vectors(source, job, later, monkeypatch):
    monkeypatch.setattr(stored_result, "FETCHED_LINES", 0)
    unread, half_read = (cp.solve(source, out=job, iteration_limit=50) for _ in range(2))
    assert len(half_read.x) == 40
    if later is not PROBLEM:
        shutil.rmtree(job)
    if later:
        cp.solve(later, out=job)
    for read in (lambda: unread.x, half_read.to_arrow):
        with pytest.raises(cp.InputError, match="no longer holds this result"):
            read()
    assert half_read._vectors.learned_steps() is None


def test_a_stream_of_a_result_that_is_replaced_meanwhile_fails(job):
    cp.solve(PROBLEM, out=job, iteration_limit=50)
    folder = JobFolder(job)
    batches = folder.batches("primal", folder.read_result())
    cp.solve(PROBLEM, out=job)
    with pytest.raises(cp.InputError, match="no longer holds this result"):
        list(batches)


@pytest.mark.parametrize("stored", [True, False])
@pytest.mark.parametrize("shards", [1, 3])
def test_an_input_that_is_exported_again_changes_no_name(source, job, stored, shards):
    options = {"shards": shards, "presolve": "off"}
    again = once(lambda: export_again(REORDERED, source))
    result = cp.solve(source, out=job if stored else None, progress=again, **options)
    expected = cp.solve(PROBLEM, **options)
    for table in ("primal", "dual"):
        assert result.to_arrow(table) == expected.to_arrow(table)
    assert not list(job.glob("runs/*.names"))


def test_a_message_takes_no_name_from_an_input_that_has_changed(source):
    again = once(lambda: export_again(REORDERED, source))
    options = {"iteration_limit": 20, "presolve": "off"}
    assert "('r" in cp.solve(source, **options).message
    assert "('r" not in cp.solve(source, progress=again, **options).message


@pytest.mark.parametrize("stored", [True, False])
def test_an_input_that_changes_while_it_is_loaded_is_refused(source, job, stored, monkeypatch):
    def late(*arguments):
        export_again(REORDERED, source)
        return cut(*arguments)

    cut = Loader.cut_into_chunks
    monkeypatch.setattr(Loader, "cut_into_chunks", late)
    with pytest.raises(cp.InputError, match="changed while it was being solved"):
        cp.solve(source, out=job if stored else None)
    assert not (job / "job.json").exists()


@pytest.mark.parametrize("stored", [True, False])
def test_a_recovery_does_not_go_on_with_another_input(source, job, stored):
    def lose_a_shard():
        export_again(REORDERED, source)
        raise cp.EngineError("a shard was lost")

    with pytest.raises(cp.InputError, match="changed while it was being solved"):
        cp.solve(source, out=job if stored else None, progress=once(lose_a_shard))


@pytest.mark.parametrize("renamed", RENAMED.values(), ids=RENAMED)
@pytest.mark.parametrize("limit", [None, 50])
def test_the_same_numbers_under_other_names_are_another_problem(source, job, renamed, limit):
    cp.solve(source, out=job, shards=2, iteration_limit=limit)
    export_again(renamed, source)
    for attempt in (cp.solve, lambda problem, out: cp.submit(problem, out)):
        with pytest.raises(cp.InputError, match="same numbers but other names"):
            attempt(source, out=job)
    with pytest.raises(cp.InputError, match="same numbers but other names"):
        cp.solve(renamed, out=job)
    assert cp.solve(PROBLEM, out=job).status == "optimal"


def test_shards_compare_the_names_of_a_large_input(source, job, monkeypatch):
    monkeypatch.setattr(identity, "QUICK_NONZEROS", 0)
    monkeypatch.setattr(identity, "SETTLED_SECONDS", 0)
    monkeypatch.setattr(identity, "names_of", None)
    cp.solve(source, out=job)
    export_again(RENAMED["rows"], source)
    with pytest.raises(cp.InputError, match="other names for its rows"):
        cp.solve(source, out=job, shards=2)


@pytest.mark.parametrize("renamed", RENAMED)
def test_verify_fails_on_a_result_under_wrong_names(source, job, renamed):
    cp.solve(source, out=job, shards=2)
    assert_verified_optimum(PROBLEM, job)
    export_again(RENAMED[renamed], source)
    outcome = run("verify", source, job, "--json")
    checks = json.loads(outcome.stdout)["checks"]
    failed = [name for name, check in checks.items() if not check["passed"]]
    expected = (0, []) if renamed == "nameless" else (1, ["tables under wrong names"])
    assert (outcome.exit_code, failed) == expected


def test_another_problems_result_is_not_taken_for_the_jobs(job, tmp_path):
    cp.solve(PROBLEM, out=job)
    cp.solve(OTHER, out=tmp_path / "other")
    shutil.copy(tmp_path / "other/result.json", job)
    assert cp.Job(job).status().result is None
    assert cp.solve(PROBLEM, out=job).objective == cp.solve(PROBLEM).objective
    assert_verified_optimum(PROBLEM, job)


def test_a_resumed_run_whose_folder_is_given_to_another_problem_stores_nothing(job):
    def replace_the_job():
        shutil.rmtree(job)
        cp.solve(OTHER, out=job)

    cp.solve(PROBLEM, out=job, iteration_limit=50)
    with pytest.raises(cp.StorageError, match="was deleted or moved"):
        cp.solve(PROBLEM, out=job, progress=once(replace_the_job))
    assert len(events(job, "start")) == len(list(job.glob("runs/*"))) == 1
    assert json.loads((job / "result.json").read_text())["status"] == "optimal"
    assert_verified_optimum(OTHER, job)


@pytest.mark.parametrize("in_memory", [True, False])
def test_a_folder_that_is_moved_during_a_solve_does_not_come_back(source, job, in_memory):
    def move(progress):
        if progress.iteration > 100 and not moved.exists():
            job.rename(moved)

    problem, moved = PROBLEM if in_memory else source, job.with_name("moved")
    endless = {"tol": 1e-300, "time_limit": 100, "presolve": "off", "checkpoint_every": 0}
    with pytest.raises(cp.StorageError, match="was deleted or moved") as failure:
        cp.solve(problem, out=job, progress=move, **endless)
    assert failure.value.result.status == "interrupted"
    assert not job.exists()
    assert cp.solve(problem, out=moved).status == "optimal"
    assert events(moved, "resume")
