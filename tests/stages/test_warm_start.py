"""Warm starts whose lines are matched by name, and the steps that a result keeps for them."""

import json
import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest

import cluster_pdlp as cp
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from tests import instances, lps
from tests.cli.test_commands import run
from tests.jobs.folders import events
from tests.tunings import SHORT_BURSTS

PROBLEM = lps.named(lps.solvable(1, 40, 60))
FREE = lps.changed(PROBLEM, col_lower=None, col_upper=None, row_lower=0, row_upper=0)  # no clipping


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    job = tmp_path_factory.mktemp("first")
    return cp.solve(instances.save(PROBLEM, job / "lp"), out=job / "job", shards=2), job / "job"


def start_of(problem, warm_start, **options):
    return cp.solve(problem, warm_start=warm_start, iteration_limit=0, presolve="off", **options)


def steps_of(job):
    tables = [("column_steps", "col"), ("row_steps", "row")]
    return [pq.read_table(job / name).sort_by(key)["step"].to_pylist() for name, key in tables]


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("form", [0, 1], ids=["result", "folder"])
def test_each_line_starts_at_its_namesakes_value(first, tmp_path, form, stored, shards):
    rng, (result, _) = np.random.default_rng(0), first
    rows, columns = rng.permutation(40)[:37], rng.permutation(60)[:55]
    today = lps.with_new_lines(lps.selected(FREE, rows, columns))
    source = instances.save(today, tmp_path / "lp") if stored else today
    start = start_of(source, first[form], shards=shards, out=tmp_path / "job")
    for found, old, names, old_names in [
        (start.x, result.x, today.col_names, PROBLEM.col_names),
        (start.y, result.y, today.row_names, PROBLEM.row_names),
    ]:
        values = dict(zip(old_names, old, strict=True))
        assert list(found) == [values.get(name, 0) for name in names]
    assert "55 of 56 columns by name and 37 of 38 rows by name" in start.message
    (event,) = events(tmp_path / "job", "warm_start")
    assert event["rows"] == {"matched": 37, "size": 38, "by_name": True}


def test_a_reordering_of_the_same_size_is_not_matched_by_position(first):
    reordered = lps.selected(PROBLEM, np.arange(40)[::-1], np.arange(60)[::-1])
    again = cp.solve(reordered, warm_start=first[1])
    assert (again.status, again.iterations) == ("optimal", 0)


@pytest.mark.parametrize("names", [None, [f"x{j}" for j in range(60)], ["c0"] * 60])
def test_without_shared_names_positions_count(first, names):
    start = start_of(lps.changed(FREE, col_names=names), first[0])
    assert np.array_equal(start.x, first[0].x)
    assert "60 of 60 columns by position" in start.message


def test_repeated_and_empty_names_match_nothing_unless_no_line_has_moved():
    problem = lps.changed(PROBLEM, col_names=["twin", "twin", "", *PROBLEM.col_names[3:]])
    result, free = cp.solve(problem), lps.changed(FREE, col_names=problem.col_names)
    assert np.array_equal(start_of(free, result, shards=2).x, result.x)
    fewer = start_of(lps.selected(free, np.arange(40), np.arange(59)), result, shards=2)
    assert list(fewer.x) == [0, 0, 0, *result.x[3:59]]


def test_rows_without_names_start_cold_beside_columns_that_match(first):
    today = lps.selected(lps.changed(FREE, row_names=None), np.arange(39), np.arange(60)[::-1])
    start = start_of(today, first[1])
    assert np.array_equal(start.x, first[0].x[::-1])
    assert not start.y.any()
    assert "and 0 of 39 rows." in start.message


@pytest.mark.parametrize(("prefix", "reason"), [(None, "are lacking"), ("other", "too few names")])
def test_another_size_without_shared_names_is_refused(first, prefix, reason):
    other = lps.solvable(2, 30, 50)
    for start in first:
        with pytest.raises(cp.InputError, match=f"holds 60 columns, and .* has 50.* {reason}"):
            cp.solve(lps.named(other, prefix) if prefix else other, warm_start=start)


def test_a_result_keeps_its_names_when_its_instance_is_replaced(tmp_path):
    result = cp.solve(instances.save(PROBLEM, tmp_path / "lp"))
    shutil.rmtree(tmp_path / "lp")
    reordered = lps.selected(PROBLEM, np.arange(40)[::-1], np.arange(60)[::-1])
    assert cp.solve(instances.save(reordered, tmp_path / "lp"), warm_start=result).iterations == 0


def test_the_command_says_how_many_matched(first, tmp_path):
    source = instances.save(lps.with_new_lines(PROBLEM), tmp_path / "lp")
    solved = run("solve", source, "--warm-start", first[1], "--quiet")
    assert "matched 60 of 61 columns by name" in solved.stderr


def test_the_first_step_has_the_learned_weights_and_primal_weight(first, monkeypatch):
    def spy(steps, count, sizes):
        vectors = (steps.vectors(kind)["weight"] for kind in ("column", "row"))
        scales = (np.sqrt(steps._iterates.vectors(kind).step_factor) for kind in ("column", "row"))
        seen.append((list(map(np.multiply, vectors, scales)), np.sqrt(sizes.dual / sizes.primal)))
        return advance(steps, count, sizes)

    seen, advance = [], HalpernSteps.advance
    monkeypatch.setattr(HalpernSteps, "advance", spy)
    reordered = lps.selected(PROBLEM, np.arange(40)[::-1], np.arange(60)[::-1])
    cp.solve(reordered, warm_start=first[1], tol=1e-300, iteration_limit=5)
    steps, primal_weight = seen[0]
    of_columns, of_rows = steps_of(first[1])
    for found, stored in zip(steps, (of_columns, of_rows), strict=True):
        assert found == pytest.approx(stored[::-1], rel=1e-6)
    stored = json.loads((first[1] / "result.json").read_text())
    assert primal_weight == pytest.approx(stored["primal_weight"])


def test_a_result_and_its_folder_give_the_same_bits(tmp_path):
    loose = cp.solve(PROBLEM, tol=1e-3, finish="none", out=tmp_path)
    starts = loose, tmp_path, cp.Job(tmp_path).wait()
    (bits,) = {lps.bits(cp.solve(PROBLEM, warm_start=start)) for start in starts}
    assert bits != lps.bits(cp.solve(PROBLEM, warm_start=(loose.x, loose.y)))
    min(tmp_path.glob("row_steps/*")).write_text("damaged")
    (tmp_path / "job.json").unlink()
    lps.assert_optimal(PROBLEM, cp.solve(PROBLEM, warm_start=tmp_path), 1e-6)


def test_a_resumed_job_keeps_the_steps_of_an_uninterrupted_one(first, tmp_path):
    for limit in (57, 130, None):
        cp.solve(PROBLEM, out=tmp_path, shards=2, iteration_limit=limit, tuning=SHORT_BURSTS)
    assert steps_of(tmp_path) == steps_of(first[1])


@pytest.mark.parametrize("options", [{"finish": "ipm"}, {"method": "pdlp"}, {"presolve": "on"}])
def test_steps_outlast_other_stages_and_methods(first, tmp_path, options):
    result = cp.solve(PROBLEM, out=tmp_path, warm_start=first[1], tol=1e-9, **options)
    lps.assert_optimal(PROBLEM, result, 1e-9)
    assert all(min(steps) > 0 for steps in steps_of(tmp_path))
