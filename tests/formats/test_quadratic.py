"""Quadratic objectives in MPS and LP files, against dense formulas and HiGHS."""

import contextlib
import dataclasses
import gzip
import random
import re

import highspy
import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.formats import text
from cluster_pdlp.formats.lp import quadratic, reader
from cluster_pdlp.formats.mps import factor
from cluster_pdlp.formats.mps.writer import Labels, write_mps
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.model import instance
from cluster_pdlp.model.in_memory import MatrixPart, MemoryInstance
from tests import instances, lps
from tests.formats.test_lp import quietly, read
from tests.formats.test_mps_against_highs import assert_read_alike, hessian

pytestmark = pytest.mark.filterwarnings("error")

Q = [[4, -1, 0], [-1, 6, 0.5], [0, 0.5, 2]]
UPPER = " x x 4\n x y -1\n y y 6\n y z .5\n z z 2\n"
LOWER = " x x 4\n y x -1\n y y 6\n z y .5\n z z 2\n"
BOTH = UPPER + " y x -1\n z y .5\n"
BOUNDS = "BOUNDS\n UP b x 3\n"
PRODUCTS = "4 x^2 - 2 x * y + 6 y^2 + y * z + 2 z^2"


def mps(sections):
    """The text of an MPS file in which `sections` begins on line 11."""
    linear = "NAME q\nROWS\n N cost\n G need\nCOLUMNS\n x cost 1 need 1\n y need 1\n z need 1\n"
    return f"{linear}RHS\n rhs need 1\n{sections}ENDATA\n"


def lp(objective):
    return f"Minimize\n obj: {objective}\nSubject To\n need: x + y + z >= 1\nEnd\n"


def check(problem):
    assert (problem.col_names, problem.c.tolist()) == (["x", "y", "z"], [1, 0, 0])
    assert problem.Q.toarray().tolist() == Q


@pytest.fixture(params=[5, 37, text.BLOCK_BYTES])
def any_chunks(request, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", request.param)


@pytest.mark.usefixtures("any_chunks")
@pytest.mark.parametrize(
    "sections",
    [
        f"QUADOBJ\n{UPPER}",
        f"{BOUNDS}quadobj\n{LOWER}",
        f"QUADOBJ $ Q\n{LOWER} x z 0 $ nothing\n{BOUNDS}",
        "QUADOBJ\nx x 4 y -1\ny y 6 z .5\nz z 2\n",
        f"QMATRIX\n{BOTH}",
        f"QMATRIX\n{BOTH.replace('y z .5', 'y z .5000000000000001')}",
        f"QUADOBJ\nQMATRIX\n{BOTH}",
        f"QSECTION\n{UPPER}",
        f"QSECTION need\nQSECTION cost\n{LOWER}",
    ],
)
def test_mps_spellings(sections):
    check(read(mps(sections)))


@pytest.mark.usefixtures("any_chunks")
@pytest.mark.parametrize(
    ("sections", "message"),
    [
        (f"ENDATA\nNAME q\nQMATRIX\n{BOTH}", "after ENDATA is read"),
        (f"ENDATA\nQUADOBJ\n{UPPER}", "after ENDATA is read"),
        (f"QUADOBJ\n{UPPER} x x 1\n x x -1\n", r"quadratic objective are added up \(2 in all"),
        (f"QMATRIX\n{BOTH} y x 1\n y x -1\n", "added up"),
        (f"QUADOBJ\n{UPPER.replace('y z', 'z y')}", "line 11 has entries on both sides"),
    ],
)
def test_mps_warnings(sections, message):
    with pytest.warns(cp.InputWarning, match=message):
        check(read(mps(sections)))


def test_the_qsection_of_a_dropped_row_is_dropped():
    data = mps(f"QSECTION other\n x x 9\nQSECTION cost\n{UPPER}").replace(" G", " N other\n G")
    with pytest.warns(cp.InputWarning, match="N row"):
        check(read(data))


@pytest.mark.parametrize("sections", ["{}", BOUNDS + "{}", "{}" + BOUNDS])
def test_a_column_only_in_the_quadratic_section(tmp_path, sections):
    path = tmp_path / "model.mps"
    path.write_text(mps(sections.format("QUADOBJ\n x u 1\n v v 2\n")))
    with pytest.warns(cp.InputWarning, match="only in the quadratic objective.*'u' on line"):
        assert_read_alike(path)


def test_fixed_format_forgets_the_first_pass(monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 16)
    lines = "QUADOBJ\n    x         x         4.\n    x         new one   1.\n"
    problem = quietly(mps(lines).replace("need", "a_long_name").replace("cost", "a_long_cost"))
    assert problem.col_names[3] == "new one"
    assert problem.Q.toarray()[0].tolist() == [4, 0, 0, 1]


def test_a_qsection_may_name_a_row_with_blanks():
    rows = "ROWS\n N  my cost\nCOLUMNS\n    x 1       my cost   1.\n"
    problem = read(f"{rows}QSECTION      my cost\n    x 1       x 1       3.\nENDATA\n")
    assert problem.Q.toarray().tolist() == [[3]]


@pytest.mark.usefixtures("any_chunks")
@pytest.mark.parametrize(
    ("sections", "message"),
    [
        (f"QUADOBJ\n{BOTH}", "line 11: 'QUADOBJ' takes one triangle.*name the section QMATRIX"),
        (f"QUADOBJ\n{BOTH.replace('z y .5', 'z y .500001')}", "takes one triangle"),
        (f"QMATRIX\n{UPPER}", "line 11: QMATRIX is not symmetric in column 'x'.*QUADOBJ"),
        (f"QMATRIX\n{BOTH} z y 1e-7\n", "not symmetric in column 'y'"),
        ("QMATRIX\n x y 1\n y z 1\n z x 1\n", "not symmetric"),
        (f"QUADOBJ\n{UPPER}QMATRIX\n{BOTH}", "line 17: .* again, after line 11"),
        (f"QSECTION\n{UPPER}QSECTION cost\n{UPPER}", "line 17: .* again"),
        ("QSECTION need\n x x 1\n", r"line 11: quadratic constraints \(QSECTION\)"),
        ("QCMATRIX need\n x x 1\n", r"quadratic constraints \(QCMATRIX\)"),
        ("ENDATA\nQCMATRIX need\n x x 1\n", "quadratic constraints"),
        ("ENDATA\nNAME b\nROWS\n N c\nQUADOBJ\n x x 1\n", "line 13: 'ROWS' comes after ENDATA"),
        ("ENDATA\nOr else:\nQUADOBJ\n x x 1\n", "line 13: .* follows ENDATA and other"),
        ("QUADOBJ\n x Y 1\n", "line 12: unknown column 'Y' is spelt like 'y'"),
        ("QSECTION costs\n x x 1\n", "unknown row 'costs'"),
        ("QUADOBJ x x 1\n", "must be alone on its line"),
        ("QUADOBJ\n x 1\n", "line 12: wrong number of fields"),
        ("QUADOBJ\n x y 1,5\n", "line 12: '1,5' is not a number"),
        ("QUADOBJ\n x y inf\n", "line 12: the coefficient 'inf' is infinite"),
        ("QUADOBJ\n x y 1e308\n x y 1e308\n", "must be finite"),
    ],
)
def test_mps_refusals(sections, message):
    with pytest.raises(cp.InputError, match=message):
        read(mps(sections))


def test_a_part_after_endata_needs_its_own_endata():
    with pytest.raises(cp.InputError, match="ends in QUADOBJ with no ENDATA"):
        read(mps("") + f"QUADOBJ\n{UPPER}")


@pytest.mark.usefixtures("any_chunks")
@pytest.mark.parametrize(
    "data",
    [
        lp(f"x + [ {PRODUCTS} ] / 2"),
        lp(f"x+[{PRODUCTS.replace(' ', '')}]/2"),
        lp(f"[ {PRODUCTS} ]/2.0 + x + [ ] / 2"),
        lp(f"x + [ {PRODUCTS} ] / 2".replace("^", " ^ ").replace(" ", "\n ")),
        lp("x - [ -4 x * x + 2 y * x ] / 2 + [ +6 y ^ 2 +1 z y ] /2 - - [ 2 z^2 + 0 x * z ] / 2"),
        "\\ LP format - for model browsing\n" + lp(f"x + [ {PRODUCTS} ] / 2".replace("^", " ^")),
    ],
)
def test_lp_spellings(data):
    check(read(data))


@pytest.mark.usefixtures("any_chunks")
def test_a_bracket_without_a_divisor_is_not_halved(tmp_path):
    path = tmp_path / "model.lp"
    path.write_text(lp("x + [ 2 x^2\n - x * y ]\n + [ 6 y^2 +\n y * z ]\n / 2 + [ z^2 ]"))
    with pytest.warns(cp.InputWarning, match="not halved"):
        check(cp.read(path))
    with pytest.warns(cp.InputWarning, match="not halved"):
        assert_read_alike(path)


def test_names_and_constants_around_brackets():
    problem = read("max 1 + [ - a[1]^2 + /b * a[1] -\ngen ^2 - c(2)*c(2)]/2 + 2\nend\n")
    assert (problem.col_names, problem.offset) == (["a[1]", "/b", "gen", "c(2)"], 3)
    assert (problem.maximize, problem.c.any(), problem.Q[0, 1]) == (True, False, 0.5)
    assert problem.Q.diagonal().tolist() == [-1, 0, -1, -1]


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        ("x^2", r"'\^' is out of place; expected .* in the form \+ \["),
        ("3 * x", "linear terms such as"),
        ("x / 2", "linear terms such as"),
        ("0.5 [ x^2 ]", "in the form"),
        ("x [ x^2 ] / 2", "in the form"),
        ("[ x^2 ] / 4", "the only divisor"),
        ("[ x^2 ] y", "expected / 2"),
        ("[ x^2 ] / 2 y", "'y' is out of place"),
        ("[ x^3 ] / 2", "the exponent 2"),
        ("[ x * y * z ] / 2", "a product has two variables"),
        ("[ x^2 + y ] / 2", "move linear terms out"),
        ("[ x^2 + 1 ] / 2", "holds only products"),
        ("[ [ x^2 ] ] / 2", "expected a product"),
        ("[ 1e999 x^2 ] / 2", "coefficient is infinite"),
        ("[ x^2", "line 3: the bracket before 'Subject' is unfinished"),
        ("[ x^2 ] /", "unfinished"),
        ("x\nst\n c: x + [ x^2 ] <= 1", "line 4: quadratic constraints"),
    ],
)
def test_lp_refusals(objective, message):
    with pytest.raises(cp.InputError, match=message):
        read(lp(objective))


@pytest.mark.parametrize("model", [mps(f"QMATRIX\n{BOTH}"), lp(f"x + [ {PRODUCTS} ] / 2")])
def test_mutated_files_are_read_or_refused(model):
    rng, pieces = random.Random(0), [*model.split(), *"\n []^*/$", "", "1e308", "\nQSECTION "]
    for _ in range(500):
        data = model
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data))
            data = data[:at] + rng.choice(pieces) + data[at + rng.choice([0, 1, 4]) :]
        with contextlib.suppress(cp.InputError):
            assert all(quietly(data).col_names)


def random_qp(seed, **changes):
    linear = lps.solvable(seed, 20, 30)
    root = scipy.sparse.random_array((25, len(linear.c)), density=0.1, rng=seed)
    return cp.Problem(**vars(linear) | {"Q": root.T @ root} | changes)


@pytest.mark.parametrize("name", ["model.mps", "model.lp"])
@pytest.mark.parametrize("seed", range(3))
def test_qps_written_by_highs(tmp_path, monkeypatch, seed, name):
    monkeypatch.setattr(text, "BLOCK_BYTES", 200)
    monkeypatch.setattr(reader, "SPOOL_BYTES", 100)
    monkeypatch.setattr(quadratic, "BATCH_SIZE", 7)
    problem, path = random_qp(seed), tmp_path / name
    highs, lower = lps.load_highs(problem), scipy.sparse.tril(problem.Q, format="csc")
    form = highspy.HessianFormat.kTriangular
    highs.passHessian(len(problem.c), lower.nnz, form, lower.indptr, lower.indices, lower.data)
    highs.writeModel(str(path))
    found = quietly(path.read_bytes())
    order = [int(name[1:]) for name in found.col_names]
    assert found.Q.toarray() == pytest.approx(problem.Q.toarray()[np.ix_(order, order)])


def test_lp_files_written_by_pyomo_and_linopy(tmp_path):
    pyomo, linopy = pytest.importorskip("pyomo.environ"), pytest.importorskip("linopy")

    def objective(x, y, z):
        return 2 * x * x - x * y + 3 * y * y + 0.5 * y * z + z * z + x

    model = pyomo.ConcreteModel()
    model.x = pyomo.Var(range(3))
    model.cost = pyomo.Objective(expr=objective(*model.x.values()))
    model.need = pyomo.Constraint(expr=sum(model.x.values()) >= 1)
    model.write(str(tmp_path / "pyomo.lp"))
    model = linopy.Model()
    x, y, z = (model.add_variables(name=name) for name in "xyz")
    model.add_constraints(x + y + z >= 1)
    model.add_objective(objective(x, y, z))
    model.to_file(tmp_path / "linopy.lp", progress=False)
    for name in ("pyomo.lp", "linopy.lp"):
        assert cp.read(tmp_path / name).Q.toarray().tolist() == Q


def write(problem, path, **parts):
    source = MemoryInstance(problem)
    share = dataclasses.replace(next(source.shares(1)), **parts)
    write_mps(StoragePath.of(path), source.header, share, Labels("", None, None), source.caveats)


@pytest.mark.parametrize("batch", [4, instance.BATCH_SIZE])
def test_a_round_trip_gives_the_same_numbers(tmp_path, monkeypatch, batch):
    monkeypatch.setattr(instance, "BATCH_SIZE", batch)
    problem, path = random_qp(0), tmp_path / "model.mps"
    write(problem, path)
    assert_read_alike(path)
    (tmp_path / "model.qps.gz").write_bytes(gzip.compress(path.read_bytes()))
    found = cp.read(tmp_path / "model.qps.gz")
    assert (found.Q != problem.Q).nnz == 0
    assert (found.A != problem.A).nnz == 0


def test_the_writer_adds_up_repeats(tmp_path):
    repeats = MatrixPart(1, np.array([0, 4]), np.array([0, 1, 0, 1]), np.array([1, 2, -1, 3.0]))
    problem = cp.Problem([1, 1], None, None, None, Q=[0, 5])
    write(problem, tmp_path / "model.mps", quadratic=repeats)
    assert (tmp_path / "model.mps").read_text().endswith("QUADOBJ\n c1 c1 5\nENDATA\n")
    instances.assert_same(cp.read(tmp_path / "model.mps"), problem)


@pytest.mark.parametrize("batch", [4, instance.BATCH_SIZE])
@pytest.mark.parametrize("changes", [{}, {"Q": None}])
def test_a_factor_is_multiplied_out(tmp_path, monkeypatch, batch, changes):
    monkeypatch.setattr(instance, "BATCH_SIZE", batch)
    F = scipy.sparse.random_array((9, 30), density=0.15, rng=1).toarray()
    problem = random_qp(1, F=F, **changes)
    with pytest.warns(cp.InputWarning, match="factor F, so it is lost"):
        write(problem, tmp_path / "model.mps")
    highs = highspy.Highs()
    highs.readModel(str(tmp_path / "model.mps"))
    expected = F.T @ F + (0 if changes else problem.Q.toarray())
    for found in (cp.read(tmp_path / "model.mps").Q, hessian(highs)):
        assert found.toarray() == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("F", "message"),
    [(np.ones((2, 30)), "may have 465 entries.*Parquet"), (1e200 * np.eye(30), "overflows")],
)
def test_too_large_a_product_is_refused_before_writing(tmp_path, monkeypatch, F, message):
    monkeypatch.setattr(factor, "MAX_PRODUCT_ENTRIES", 464)
    with pytest.raises(cp.InputError, match=message):
        write(random_qp(0, F=F), tmp_path / "model.mps")
    assert not list(tmp_path.iterdir())


def test_the_maros_meszaros_files(data, tmp_path):
    paths = sorted((data / "qp").glob("*.qps.gz"))
    assert paths
    for path in paths:
        copy = tmp_path / path.name.replace(".qps.gz", ".mps")  # HiGHS goes by the name
        copy.write_bytes(gzip.decompress(path.read_bytes()))
        if path.name == "dpklo1.qps.gz":  # HiGHS takes the name of its RHS set, 1, for a row
            head, sides, rest = re.split(r"(?m)^(?=RHS|BOUNDS)", copy.read_text())
            copy.write_text(head + re.sub(r"(?m)^ +1 ", " one ", sides) + rest)
            instances.assert_same(cp.read(path), cp.read(copy))
        assert_read_alike(copy)
        copy.unlink()
