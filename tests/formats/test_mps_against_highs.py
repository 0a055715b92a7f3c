"""The reader against that of HiGHS, on random LPs and on public files."""

import highspy
import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.formats import text
from cluster_pdlp.formats.files import scan_file
from cluster_pdlp.formats.scanning.scan import read_whole
from cluster_pdlp.model.errors import InputError, InputWarning
from cluster_pdlp.model.reading import Reading
from cluster_pdlp.tools.convert import convert
from tests import instances

pytestmark = pytest.mark.filterwarnings("ignore::cluster_pdlp.model.errors.InputWarning")

SMALL = 1e-12  # HiGHS drops entries up to this size, and allows no lower limit

# docs/internals/mps.md gives the rule behind each of these.
READ_DIFFERENTLY = {
    "cuopt_good-mps-1-comments.mps": "comments",
    "cuopt_good-mps-fixed-two-objectives-objname-next-line.mps": "OBJNAME",
    "cuopt_good-mps-fixed-two-objectives-objname.mps": "OBJNAME",
    "highs_comment.mps": "comments",
    "qpsreader_milp.mps": "negative upper bounds",
}
REFUSED = {
    "coin_spec_sections.mps": "special ordered sets",
    "cuopt_good-mip-mps-no-bounds.mps": "no ENDATA",
    "cuopt_good-mps-free-ranges.mps": "earlier entry",  # whose comment means a copy
    "moi_duplicate_coefficient.mps": "earlier entry",  # which means a sum
    "moi_stacked_data.mps": "earlier entry",
    "cuopt_good-mps-rhs-cost.mps": "no ENDATA",
    "highs_qjh_quadobj_qmatrix.mps": "quadratic objective again",
    "highs_semi-integer.mps": "semi-integer",
    "highs_warnings.mps": "unknown row",
    "moi_malformed_indicator_value.mps": "INDICATORS",
    "scip_flugpl_rational.mps": "not a number",
    "scip_semicon1.mps": "semi-continuous",
    "scip_test.mps": "QCMATRIX",
}


def read(path):
    return read_whole(scan_file, lambda: path.open("rb"), path.name, Reading("relax"))


def quiet_highs():
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", SMALL)
    return highs


def hessian(highs):
    """Both triangles of the Q that HiGHS holds, or None for an LP."""
    held = highs.getModel().hessian_
    if not held.dim_:
        return None
    lower = scipy.sparse.csc_array((held.value_, held.index_, held.start_), shape=(held.dim_,) * 2)
    return lower + scipy.sparse.tril(lower, -1).T


def without_small(matrix):
    return matrix.multiply(abs(matrix) > SMALL)


def assert_read_alike(path):
    problem, highs = read(path), quiet_highs()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError, path
    lp = highs.getLp()
    arrays = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    matrix = scipy.sparse.csc_array(arrays, shape=(lp.num_row_, lp.num_col_))
    assert problem.A.shape == matrix.shape, path
    assert (without_small(problem.A) != matrix).nnz == 0, path
    Q = hessian(highs)
    assert problem.Q is None if Q is None else (without_small(problem.Q) != Q).nnz == 0, path
    assert np.array_equal(problem.c, lp.col_cost_), path
    for part in ["row_lower", "row_upper", "col_lower", "col_upper", "offset"]:
        assert np.array_equal(getattr(problem, part), getattr(lp, part + "_")), (path, part)
    assert problem.maximize == (lp.sense_ == highspy.ObjSense.kMaximize), path
    assert (problem.row_names, problem.col_names) == (lp.row_names_, lp.col_names_), path


def random_bounds(rng, size, kinds):
    lower = rng.normal(size=size)
    kind = rng.choice(kinds, size)
    upper = np.where(kind == "fixed", lower, lower + rng.random(size))
    lower[np.isin(kind, ["upper", "free"])] = -np.inf
    upper[np.isin(kind, ["lower", "free"])] = np.inf
    return lower, upper


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (7, 30), (40, 9), (9000, 12_000)])
def test_random_lps_written_by_highs(tmp_path, rows, columns):
    rng = np.random.default_rng(rows)
    matrix = scipy.sparse.random_array((rows, columns), density=min(1, 5 / rows), rng=rng).tocsc()
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = rows, columns
    lp.col_cost_, lp.offset_ = rng.normal(size=columns), rng.normal()
    lp.sense_ = highspy.ObjSense.kMaximize if rows % 2 else highspy.ObjSense.kMinimize
    kinds = ["lower", "upper", "both", "fixed"]
    lp.row_lower_, lp.row_upper_ = random_bounds(rng, rows, kinds)
    lp.col_lower_, lp.col_upper_ = random_bounds(rng, columns, [*kinds, "free"])
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    highs, path = quiet_highs(), tmp_path / "random.mps"
    highs.passModel(lp)
    highs.writeModel(str(path))
    assert_read_alike(path)
    assert abs(read(path).A - matrix).max() < 1e-9


@pytest.mark.parametrize("block", [16, text.BLOCK_BYTES])
@pytest.mark.parametrize("columns", ["", " x cost 1 cap 2\n"])
def test_columns_only_in_bounds(tmp_path, monkeypatch, columns, block):
    monkeypatch.setattr(text, "BLOCK_BYTES", block)
    bounds = "UP b u 4", "FR b v", "LO b x 1", "LO b u 2", "BV b w", "FX b z 3"
    path = tmp_path / "model.mps"
    path.write_text(
        f"NAME\nROWS\n N cost\n L cap\nCOLUMNS\n{columns}RHS\n rhs cap 6\nBOUNDS\n"
        + "".join(f" {line}\n" for line in bounds)
        + "ENDATA\n"
    )
    assert_read_alike(path)
    for target in (tmp_path / "parquet", tmp_path / "copy.mps"):
        with pytest.warns(InputWarning, match=f"only in BOUNDS.*{4 if columns else 5} in all"):
            convert(path, target, Reading("relax"))
        instances.assert_same(cp.read(target), read(path))
        assert cp.read(target).col_names == read(path).col_names


@pytest.mark.parametrize("folder", ["netlib", "formats"])
def test_public_files(data, folder):
    paths = sorted((data / folder).glob("*.mps*"))
    assert paths
    for path in paths:
        if path.name in REFUSED:
            with pytest.raises(InputError, match=REFUSED[path.name]):
                read(path)
        elif path.name in READ_DIFFERENTLY:
            read(path)
        else:
            assert_read_alike(path)
