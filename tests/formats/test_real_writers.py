"""Files that other tools save give the optimum that those tools get."""

import json
import pickle
import shutil
import subprocess
import sys
from importlib.util import find_spec
from itertools import product

import numpy as np
import pytest
from numpy import inf

import cluster_pdlp as cp
from tests import lps
from tests.conftest import ROOT
from tests.formats import writers
from tests.formats.writers import Column, Model, Row

pytestmark = pytest.mark.filterwarnings("ignore::cluster_pdlp.InputWarning")

NEEDS = {
    "highs": "highspy",
    "pulp": "pulp",
    "pyomo": "pyomo",
    "linopy": "linopy",
    "or_tools": "ortools",
    "glpk": "glpsol",
    "lp_solve": "lp_solve",
}
UNREAD = {
    ".lps": "lp_solve's LP format",
    ".glp": "GLPK's own format",
    ".nl": "AMPL's NL format",
    ".gms": "GAMS",
    ".bar": "BARON",
}
# Each kind of bound, as the distances down and up from the optimum, and the sign of its multiplier.
KINDS = [
    *((0, up, 1) for up in (inf, 1)),
    *((down, 0, -1) for down in (inf, 1)),
    *((0, 0, sign) for sign in (1, -1)),
    *((down, up, 0) for down, up in product((2, inf), repeat=2)),
]


def bounds_at(rng, optimum, kinds):
    """Bounds of the `kinds` around `optimum`, and multipliers that hold it in place."""
    down, up, sign = np.array(kinds).T
    return optimum - down, optimum + up, sign * rng.integers(1, 9, len(kinds)) / 4


def seeded(seed):
    """A model with every kind of bound, whose numbers are exact in six digits.

    Its optimum is whole, so that its integer columns, if it has any, do not change that.
    """
    rng = np.random.default_rng(seed)
    maximize, has_integers = divmod(seed % 4, 2)
    x = np.repeat([-rng.integers(3, 9), 0, 1, rng.integers(3, 9)], len(KINDS))
    A = rng.integers(-9, 10, (2 * len(KINDS), len(x))) / 2
    A *= rng.random(A.shape) < 0.4
    *row_bounds, y = bounds_at(rng, A @ x, KINDS * 2)
    *column_bounds, reduced_costs = bounds_at(rng, x, KINDS * 4)
    costs = (A.T @ y + reduced_costs) * (-1 if maximize else 1)
    integer = rng.random(len(x)) < has_integers / 2
    columns = zip(*(part.tolist() for part in (costs, *column_bounds, integer)), strict=True)
    rows = zip(*(part.tolist() for part in (A, *row_bounds)), strict=True)
    constant = float(rng.choice([-1, 1]) * rng.integers(1, 99) / 4)
    return Model([Column(*x) for x in columns], [Row(*row) for row in rows], constant, maximize)


def saved(tool, models, tmp_path):
    """Have `tool` save and solve each model, and yield each one's optimum and files."""
    if not (shutil.which(NEEDS[tool]) or find_spec(NEEDS[tool])):
        pytest.skip(f"{NEEDS[tool]} is not installed; .ci/run shows how to get it")
    tasks = [(model, tmp_path / str(k)) for k, model in enumerate(models)]
    for _, folder in tasks:
        folder.mkdir()
    if tool == "or_tools":
        command = [sys.executable, "-m", writers.__name__]
        optima = json.loads(subprocess.check_output(command, input=pickle.dumps(tasks), cwd=ROOT))
    else:
        optima = [getattr(writers, tool)(*task) for task in tasks]
    for optimum, (model, folder) in zip(optima, tasks, strict=True):
        yield model, optimum, sorted(folder.iterdir())


def completed(tool, model, path):
    """Read a file, with what docs/internals/mps.md says that its writer leaves out."""
    if tool == "glpk" and path.suffix == ".mps" and model.maximize:
        assert "add the line OBJSENSE MAX" in " ".join(cp.read(path, integers="relax").warnings)
        path.write_text(path.read_text().replace("\nROWS", "\nOBJSENSE MAX\nROWS"))
    problem = cp.read(path, integers="relax")
    return lps.changed(problem, offset=model.constant) if tool == "pulp" else problem


@pytest.mark.parametrize("tool", NEEDS)
def test_every_format_gives_the_tools_optimum(tmp_path, tool):
    for model, optimum, paths in saved(tool, map(seeded, range(4)), tmp_path):
        assert {".mps", ".lp" if tool != "lp_solve" else ".lps"} <= {p.suffix for p in paths}
        for path in paths:
            if path.suffix in UNREAD:
                with pytest.raises(cp.InputError, match=UNREAD[path.suffix]):
                    cp.read(path)
                continue
            problem = completed(tool, model, path)
            solved = lps.highs(problem)
            assert (solved.status, solved.objective) == ("Optimal", pytest.approx(optimum)), path
            assert problem.maximize == model.maximize
            assert problem.relaxed == any(column.integer for column in model.columns)
            if problem.relaxed:
                with pytest.raises(cp.InputError, match=r"line \d+: column .* is integer"):
                    cp.read(path)


@pytest.mark.parametrize("tool", NEEDS)
def test_a_column_between_0_and_minus_1_stays_infeasible(tmp_path, tool):
    columns = [Column(-1.0, 0.0, -1.0, False), Column(1.0, 0.0, 1.0, False)]
    ((_, _, paths),) = saved(
        tool, [Model(columns, [Row([1.0, 1.0], -5.0, inf)], 0, False)], tmp_path
    )
    for path in paths:
        if path.suffix not in UNREAD:
            assert lps.highs(cp.read(path)).status == "Infeasible", path
