import resource
import tracemalloc

import highspy
import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.formats import text
from cluster_pdlp.formats.lp import reader
from cluster_pdlp.formats.parquet import files, parts
from cluster_pdlp.model import instance
from cluster_pdlp.model.reading import Reading
from cluster_pdlp.tools.convert import convert, streamed
from cluster_pdlp.tools.inspection import inspect
from tests import instances, lps
from tests.conftest import ROOT
from tests.formats.test_quadratic import write

inf = np.inf


def read_with_highs(path):
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(str(path))
    lp = solver.getLp()
    stored = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    A = scipy.sparse.csc_array(stored, shape=(lp.num_row_, lp.num_col_))
    bounds = lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_
    return cp.Problem(lp.col_cost_, A, *bounds, lp.offset_, lp.sense_ == highspy.ObjSense.kMaximize)


@pytest.mark.parametrize("seed", range(12))
def test_written_mps_means_the_same_to_highs_and_to_us(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(instance, "BATCH_SIZE", 4)
    problem = lps.solvable(seed, density=0.3)
    # A range is a difference, which is exact for these.
    problem = lps.changed(
        problem, row_lower=np.floor(8 * problem.row_lower) / 8, row_upper=np.ceil(problem.row_upper)
    )
    convert(instances.save(problem, tmp_path / "lp", 3, shuffle=True), tmp_path / "lp.mps")
    instances.assert_same(read_with_highs(tmp_path / "lp.mps"), problem)
    convert(tmp_path / "lp.mps", tmp_path / "again")
    instances.assert_same(cp.read(tmp_path / "again"), problem)


@pytest.mark.parametrize("ending", ["mps", "MPS.gz", "mps.bz2", "mps.xz"])
def test_names_survive_both_ways(tmp_path, ending):
    convert(ROOT / "examples/bakeries.mps", tmp_path / "lp")
    convert(tmp_path / "lp", tmp_path / f"lp.{ending}")
    found, expected = cp.read(tmp_path / f"lp.{ending}"), cp.read(ROOT / "examples/bakeries.mps")
    instances.assert_same(found, expected)
    assert (found.row_names, found.col_names) == (expected.row_names, expected.col_names)
    assert found.name == "bakeries"


def test_awkward_content(tmp_path):
    with cp.InstanceWriter(tmp_path / "lp") as writer:
        writer.add_columns([0, 0, 1], [0, 0, None], [inf, -1, -2], names=["a b", "c", "c"])
        writer.add_rows([None, 1e-30], [None, 1], names=["objective", "x"])
        writer.add_entries([0, 0, 1], [2, 2, 2], [1, 2, 1e-300])
    with pytest.warns(cp.InputWarning, match="columns are named by number"):
        convert(tmp_path / "lp", tmp_path / "lp.mps")
    found = cp.read(tmp_path / "lp.mps")
    instances.assert_same(found, cp.read(tmp_path / "lp"))
    assert (found.row_names, found.col_names) == (["objective", "x"], ["c0", "c1", "c2"])


def test_an_empty_problem(tmp_path):
    empty = cp.Problem([], None, [], [])
    convert(instances.save(empty, tmp_path / "lp"), tmp_path / "lp.mps")
    convert(tmp_path / "lp.mps", tmp_path / "again")
    instances.assert_same(cp.read(tmp_path / "again"), empty)


def test_a_file_that_proves_to_be_in_fixed_format_is_not_written_twice(tmp_path):
    lines = ["NAME", "ROWS", " N  cost", " G  r", "COLUMNS", "    x         r         1"]
    lines += ["RHS", "    my set    r         1", "ENDATA"]
    (tmp_path / "lp.mps").write_text("\n".join(lines))
    convert(tmp_path / "lp.mps", tmp_path / "lp")
    instances.assert_same(cp.read(tmp_path / "lp"), cp.Problem([0], [[1]], 1, inf))


def test_nothing_is_overwritten_or_left_half_written(tmp_path):
    crossed = instances.save(cp.Problem([1], [[1]], 2, 1), tmp_path / "lp")
    (tmp_path / "mine.mps").write_text("mine")
    for source, target, message in [
        (crossed, "mine.mps", "exists"),
        (crossed, "new.mps", "crossed bounds of row 0"),
        (crossed, "new.lp", "must be a folder, or end in .mps"),
        (crossed, "new", "Parquet instance already"),
        (tmp_path / "absent.mps", "new", "No such file"),
        (ROOT / "examples/bakeries.mps", "lp", "not empty"),
    ]:
        with pytest.raises(cp.InputError, match=message):
            convert(source, tmp_path / target)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["lp", "mine.mps"]
    assert (tmp_path / "mine.mps").read_text() == "mine"


def test_memory_does_not_grow_with_the_nonzeros(tmp_path, monkeypatch):
    monkeypatch.setattr(instance, "BATCH_SIZE", 2000)
    monkeypatch.setattr(parts, "GROUP_LENGTH", 2000)
    monkeypatch.setattr(files, "READ_BYTES", 1 << 14)
    monkeypatch.setattr(text, "BLOCK_BYTES", 1 << 16)

    def peaks(density):
        A = scipy.sparse.random_array((1000, 1000), density=density, rng=0)
        problem, pages = cp.Problem(np.ones(1000), A, 0, 1), {"max_rows_per_page": 2000}
        folder = instances.save(problem, tmp_path / f"lp{density}", use_dictionary=False, **pages)
        for source, target in [(folder, f"{folder}.mps"), (f"{folder}.mps", f"{folder}-again")]:
            tracemalloc.start()
            convert(source, target)
            yield tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()

    list(peaks(0.01))  # compiles and imports
    for small, large in zip(list(peaks(0.05)), list(peaks(0.2)), strict=True):
        assert large - small < 2 * 150_000  # bytes, where keeping the added entries takes 12 each


@pytest.mark.filterwarnings("ignore::cluster_pdlp.InputWarning")
@pytest.mark.parametrize("names", [["instance"], ["copy.mps"], ["instance", "a.mps.gz", "b.mps"]])
def test_a_relaxation_and_its_warnings_survive(tmp_path, names):
    (source := tmp_path / "model.lp").write_text("max x\nbounds\nx <= 1.5\nz <= 1\ngen\nx\nend\n")
    expected, reading = cp.read(source, integers="relax"), Reading("relax")
    assert "'z' on line 4" in expected.warnings[0]
    for name in names:
        convert(source, tmp_path / name, reading)
        source, reading = tmp_path / name, Reading()
    found = cp.read(source)
    assert (found.relaxed, found.warnings) == (True, expected.warnings)
    with streamed(source) as instance:
        assert "relaxation" in inspect(instance, 1).warnings[0]


def test_an_mps_file_keeps_the_caveats_in_comments(tmp_path):
    problem = cp.Problem([1], [[1]], 1, 2, relaxed=True, warnings=["on two\nlines"])
    write(problem, tmp_path / "lp.mps")
    with pytest.warns(cp.InputWarning, match="on two lines"):
        assert cp.read(tmp_path / "lp.mps").relaxed
    instances.assert_same(read_with_highs(tmp_path / "lp.mps"), problem)


@pytest.mark.parametrize("character", "\0\x01\x0b\x1a\x1f\x85\xa0\u200b\u2028\ufeff\ufffd")
def test_names_that_the_reader_would_refuse_are_not_written(tmp_path, character):
    with cp.InstanceWriter(tmp_path / "lp", name=f"a{character}b" + "c" * 2000) as writer:
        writer.add_columns([1], names=[f"x{character}"])
        writer.add_rows([1], [2], names=[f"{character}r"])
    with pytest.warns(cp.InputWarning, match="named by number"):
        convert(tmp_path / "lp", tmp_path / "lp.mps")
    found = cp.read(tmp_path / "lp.mps")
    instances.assert_same(found, read_with_highs(tmp_path / "lp.mps"))
    assert found.name == "a b" + "c" * 252


@pytest.mark.parametrize("step", ["sorting", "products"])
def test_a_full_temporary_folder_is_not_blamed_on_the_input_or_output(tmp_path, monkeypatch, step):
    folder = instances.save(cp.Problem(np.ones(500), np.ones((1, 500)), 0, 1), tmp_path / "lp")
    (tmp_path / "qp.lp").write_text(f"min [ {' + x^2' * 500} ] / 2\nend\n")
    monkeypatch.setattr(reader, "SPOOL_BYTES", 100)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    work = {
        "sorting": lambda: convert(folder, tmp_path / "lp.mps"),
        "products": lambda: cp.read(tmp_path / "qp.lp"),
    }[step]
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(cp.Error, match=r"^could not write a temporary file .* set TMPDIR"):
            work()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
