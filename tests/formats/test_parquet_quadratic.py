"""Stored instances with a quadratic objective."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import cluster_pdlp as cp
from cluster_pdlp.formats.inputs import open_instance
from cluster_pdlp.formats.parquet import manifest, parts
from cluster_pdlp.jobs.inputs import identity
from tests import instances, lps

LINEAR = lps.solvable(1, 6, 6, density=0.7)
F = np.random.default_rng(0).integers(-3, 4, (4, 6)).astype(float)
ROOT_OF_Q = np.random.default_rng(1).integers(-1, 2, (6, 6)).astype(float)
Q = ROOT_OF_Q.T @ ROOT_OF_Q
VERSION_1_KEYS = {
    *("format_version", "name", "maximize", "offset", "rows", "columns", "nonzeros", "complete")
}


def entries(matrix):
    """Each nonzero as two halves, in no order."""
    rows, columns = np.random.default_rng(0).permutation(np.tile(matrix.nonzero(), 2), axis=1)
    return {"row": rows, "col": columns, "value": matrix[rows, columns] / 2}


TERM = {"quadratic": entries(np.tril(Q)), "factor": entries(F)}


def save(folder, term=TERM, statistics=True, **claims):
    instances.save(LINEAR, folder)
    for name, table in term.items():
        (folder / name).mkdir()
        pq.write_table(pa.table(table), folder / name / "0.parquet", 5, write_statistics=statistics)
    (folder / "manifest.json").write_text(json.dumps({"format_version": 2} | claims))
    return folder


def stored_manifest(folder):
    return json.loads((folder / "manifest.json").read_text())


@pytest.mark.parametrize("statistics", [True, False])
def test_both_tables_are_read(tmp_path, statistics):
    found = cp.read(save(tmp_path, statistics=statistics))
    assert np.array_equal(found.Q.toarray(), Q)
    assert np.array_equal(found.F.toarray(), F)
    assert (found.A != LINEAR.A).nnz == 0


def test_either_table_may_be_absent_and_the_factor_may_end_in_empty_rows(tmp_path):
    assert cp.read(save(tmp_path / "Q", {"quadratic": TERM["quadratic"]})).F is None
    found = cp.read(save(tmp_path / "F", {"factor": TERM["factor"]}, factor_rows=7))
    assert (found.Q, found.F.shape) == (None, (7, 6))


@pytest.mark.parametrize("count", [1, 3, 40])
def test_the_shares_hold_each_entry_once(tmp_path, count):
    triangle, factor, most = np.zeros_like(Q), np.zeros_like(F), 0
    for share in open_instance(save(tmp_path)).shares(count):
        batches = list(share.quadratic_entries())
        most = max(most, sum(len(batch.values) for batch in batches))
        for dense, stream in [(triangle, batches), (factor, share.factor_entries())]:
            for rows, columns, values in stream:
                np.add.at(dense, (rows, columns), values)
    assert np.array_equal(triangle, np.tril(Q))
    assert np.array_equal(factor, F)
    assert most <= len(TERM["quadratic"]["row"]) / count + 5


@pytest.mark.parametrize("statistics", [True, False])
@pytest.mark.parametrize(
    ("table", "entry", "message"),
    [
        ("quadratic", (1, 2, 1), "row 1, col 2 is above the diagonal.*row >= col"),
        ("quadratic", (6, 2, 1), "column 6 is out of range"),
        ("quadratic", (None, 2, 1), "column 'row' has a null; expected a column number"),
        ("quadratic", (2, 1, np.nan), "value is nan at row 2, column 1"),
        ("factor", (10**12, 2, 1), "row 1000000000000 is out of range.*convert"),
        ("factor", (-1, 2, 1), "row -1 is out of range"),
        ("factor", (0.5, 2, 1), "column 'row' must hold whole numbers"),
        ("factor", (0, 6, 1), "column 6 is out of range"),
        ("factor", (0, 2, np.inf), "value is inf at row 0, column 2"),
    ],
)
def test_a_fault_names_the_file_and_the_cause(tmp_path, statistics, table, entry, message):
    columns = {name: [3, item] for name, item in zip(("row", "col", "value"), entry, strict=True)}
    with pytest.raises(cp.InputError, match=rf"{table}/0\.parquet: .*{message}"):
        cp.read(save(tmp_path, {table: columns}, statistics))


@pytest.mark.parametrize(
    ("claims", "message"),
    [
        ({"quadratic_nonzeros": 1}, "claims 1 quadratic_nonzeros, but .*quadratic holds"),
        ({"factor_nonzeros": 1}, "claims 1 factor_nonzeros, but .*factor holds"),
        ({"factor_rows": 3}, "row 3 is out of range.*factor_rows is 3"),
        ({"factor_rows": -1}, "factor_rows is -1"),
        ({"factor_rows": 10**12}, "factor_rows is 1000000000000"),
    ],
)
def test_a_wrong_claim(tmp_path, claims, message):
    with pytest.raises(cp.InputError, match=message):
        cp.read(save(tmp_path, **claims))


@pytest.mark.parametrize("table", TERM)
@pytest.mark.parametrize("content", [None, "{}", '{"format_version": 1}'])
def test_a_term_needs_version_2(tmp_path, table, content):
    file = save(tmp_path, {table: TERM[table]}) / "manifest.json"
    file.write_text(content) if content else file.unlink()
    with pytest.raises(cp.InputError, match="set format_version to 2"):
        cp.solve(tmp_path)


@pytest.mark.parametrize("version", [1, 2])
def test_a_file_in_place_of_a_table_is_refused(tmp_path, version):
    pq.write_table(pa.table(TERM["factor"]), save(tmp_path, {}, format_version=version) / "factor")
    with pytest.raises(cp.InputError, match="factor"):
        cp.read(tmp_path)


def test_a_misnamed_table_is_not_left_out_in_silence(tmp_path):
    with pytest.raises(cp.InputError, match="neither quadratic/ nor factor/"):
        cp.read(save(tmp_path, {"Q": TERM["quadratic"]}))


@pytest.mark.filterwarnings("error")
def test_an_empty_term_is_linear(tmp_path):
    assert cp.read(save(tmp_path / "a", {"factor": pa.table(TERM["factor"])[:0]})).F is None
    assert cp.read(save(tmp_path / "b", {}, quadratic_nonzeros=0)).Q is None


def write(folder, term=TERM, error=None):
    with cp.InstanceWriter(folder) as writer:
        for name, table in term.items():
            for entry in zip(*table.values(), strict=True):
                getattr(writer, f"add_{name}")(*entry)
        writer.add_quadratic([], [], [])
        writer.add_factor([], [], [])
        writer.add_columns(np.ones(6))
        if error:
            raise error


def test_the_writer_stores_the_term_and_its_sizes(tmp_path):
    write(tmp_path)
    found = cp.read(tmp_path)
    assert np.array_equal(found.Q.toarray(), Q)
    assert np.array_equal(found.F.toarray(), F)
    sizes = {f"{name}_nonzeros": len(table["row"]) for name, table in TERM.items()}
    assert stored_manifest(tmp_path).items() >= {"factor_rows": 4, **sizes}.items()


def test_a_release_of_version_1_neither_reads_a_term_nor_writes_over_it(tmp_path, monkeypatch):
    write(tmp_path / "whole")
    with pytest.raises(RuntimeError):
        write(tmp_path / "unfinished", error=RuntimeError)
    monkeypatch.setattr(manifest, "FORMAT_VERSION", 1)
    for folder in tmp_path.iterdir():
        for use in (cp.read, write):
            with pytest.raises(cp.InputError, match="upgrade cluster-pdlp"):
                use(folder)


def test_an_lp_is_written_as_version_1_even_over_an_unfinished_term(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "GROUP_LENGTH", 1)
    with pytest.raises(RuntimeError):
        write(tmp_path, error=RuntimeError)
    assert list(tmp_path.glob("quadratic/*.parquet"))
    for error in (RuntimeError, None):
        try:
            write(tmp_path, {}, error)
        except RuntimeError:
            assert not stored_manifest(tmp_path)["complete"]
        assert stored_manifest(tmp_path).keys() == VERSION_1_KEYS
        assert stored_manifest(tmp_path)["format_version"] == 1
    assert not open_instance(tmp_path).header.is_quadratic


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda w: w.add_quadratic(0, 1, 1), "above the diagonal"),
        (lambda w: w.add_quadratic(2, 0, 1), "an entry is in column 2, but 2 columns were added"),
        (lambda w: w.add_quadratic(0, 0, np.nan), "value is nan"),
        (lambda w: w.add_factor(0, 2, 1), "an entry is in column 2, but 2 columns were added"),
        (lambda w: w.add_factor(-1, 0, 1), "rows must hold whole numbers"),
        (lambda w: w.add_factor(10**12, 0, 1), "factor is in row 1000000000000"),
    ],
)
def test_the_writer_checks_the_term(tmp_path, mistake, message):
    with pytest.raises(cp.InputError, match=message), cp.InstanceWriter(tmp_path) as writer:
        writer.add_columns([1, 1]), mistake(writer)


@pytest.mark.parametrize("table", TERM)
def test_the_term_counts_in_an_instances_size_and_in_its_stamp(tmp_path, monkeypatch, table):
    monkeypatch.setattr(identity, "QUICK_NONZEROS", LINEAR.A.nnz)
    monkeypatch.setattr(identity, "SETTLED_SECONDS", 0)
    instance = open_instance(save(tmp_path))
    assert identity.quick_fingerprint(instance) is None
    before = identity.stamp(instance)
    pq.write_table(pa.table(TERM[table]), tmp_path / table / "0.parquet")
    assert identity.stamp(instance) != before
