"""Solves in which the shards read the instance and write the result themselves."""

import numpy as np
import pyarrow.parquet as pq
import pytest

import cluster_pdlp as cp
from cluster_pdlp.formats.inputs import open_instance
from cluster_pdlp.formats.parquet import tables
from cluster_pdlp.generators import FAMILIES
from cluster_pdlp.generators.in_memory import as_problem
from cluster_pdlp.jobs.results import stored_result
from cluster_pdlp.loaded import gathering
from cluster_pdlp.loading import assembled
from cluster_pdlp.tools.convert import generate
from cluster_pdlp.tools.verify import verify
from tests import instances, lps

NAMES = {"row_names": [f"r{i}" for i in range(30)], "col_names": [f"c{j}" for j in range(50)]}
PROBLEM = lps.changed(lps.solvable(1, 30, 50), **NAMES)


@pytest.fixture
def stored(tmp_path):
    return instances.save(PROBLEM, tmp_path / "lp", files=4, shuffle=True, row_group_size=16)


@pytest.mark.parametrize("shards", [1, 3])
def test_the_order_of_the_input_changes_no_bit(stored, shards):
    limits = {"shards": shards, "iteration_limit": 100}
    assert lps.bits(cp.solve(stored, **limits)) == lps.bits(cp.solve(PROBLEM, **limits))


def test_shards_write_their_parts_and_read_a_warm_start(stored, tmp_path, monkeypatch):
    monkeypatch.setattr(gathering, "whole_vectors", None)
    monkeypatch.setattr(stored_result, "FETCHED_LINES", 0)
    result = cp.solve(stored, shards=3, out=tmp_path / "job", finish="none")
    assert "_vectors" not in vars(result)
    assert len(list(tmp_path.glob("job/primal/*.parquet"))) == 3
    lps.assert_optimal(PROBLEM, result, 1e-6)
    assert verify(open_instance(stored), tmp_path / "job").passed
    for table, ids, names in [("primal", "col", "col_names"), ("dual", "row", "row_names")]:
        written = pq.read_table(tmp_path / "job" / table).sort_by(ids)
        assert written["name"].to_pylist() == NAMES[names]

    folders = {"warm_start": tmp_path / "job", "out": tmp_path / "again"}
    again = cp.solve(stored, shards=2, finish="none", **folders)
    assert (again.status, again.iterations) == ("optimal", 0)
    assert np.array_equal(again.y, result.y)
    cp.solve(stored, shards=2, tol=1e-7, out=tmp_path / "job", finish="none")
    assert len(list(tmp_path.glob("job/primal/*.parquet"))) == 2


def test_a_folder_knows_its_problem_in_any_form(stored, tmp_path):
    job = {"out": tmp_path / "job", "iteration_limit": 0}
    cp.solve(stored, shards=3, **job)
    assert cp.solve(PROBLEM, **job).status == "iteration_limit"
    nudged = PROBLEM.A.copy()
    nudged.data[5] = np.nextafter(nudged.data[5], 1)
    with pytest.raises(cp.InputError, match="different problem"):
        cp.solve(lps.changed(PROBLEM, A=nudged), **job)


@pytest.mark.parametrize(
    "problem",
    [
        cp.Problem([2, -1], [[1, -1], [1, -1]], [None, 2], [1, None]),
        cp.Problem([1, 1], None, [], [], None),
    ],
)
def test_certificates(tmp_path, problem):
    stored = instances.save(problem, tmp_path / "lp")
    lps.assert_certificate(problem, cp.solve(stored, shards=2, out=tmp_path / "job"))
    assert verify(open_instance(stored), tmp_path / "job").passed


def test_crossed_bounds_are_named(tmp_path):
    problem = lps.changed(PROBLEM, col_lower=np.eye(50)[17] * 2, col_upper=1)
    result = cp.solve(instances.save(problem, tmp_path / "lp", 3), shards=2, out=tmp_path / "job")
    assert "column 17 ('c17')" in result.message
    assert result.certificate is None


@pytest.mark.parametrize("name", FAMILIES)
def test_each_family_solves_to_the_objective_of_highs(tmp_path, name):
    family = FAMILIES[name].of("tiny")
    generate(family, name, tmp_path)
    result = cp.solve(tmp_path, tol=1e-8, iteration_limit=1_000_000)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(lps.highs(as_problem(family)).objective, rel=1e-6)


@pytest.mark.parametrize("shuffle", [False, True])
def test_entries_are_read_once_and_sorted_ones_hardly_travel(tmp_path, monkeypatch, shuffle):
    family = FAMILIES["heat-source"].of("tiny", grid=24)
    instances.save(as_problem(family), tmp_path, 3, shuffle, row_group_size=1000)
    read, sent = [], []
    floats, deliver = tables.floats, assembled.deliver

    def counting_floats(column, name, *rest):
        read.append(len(column) * (name == "value"))
        return floats(column, name, *rest)

    def counting_deliver(transport, ranks, *arrays):
        sent.append(np.count_nonzero(ranks != transport.rank))
        return deliver(transport, ranks, *arrays)

    monkeypatch.setattr(tables, "floats", counting_floats)
    monkeypatch.setattr(assembled, "deliver", counting_deliver)
    cp.solve(tmp_path, shards=4, iteration_limit=0)
    assert sum(read) == family.sizes.nonzeros
    assert sum(sent) / sum(read) == pytest.approx(0.75 if shuffle else 0.0, abs=0.15)
