"""What the commands say of a quadratic objective."""

import json

import numpy as np
import pytest

import cluster_pdlp as cp
from tests.cli.test_commands import EXAMPLE, run
from tests.cli.test_report import Page

DIAGONAL = [(0, 0, 2), (1, 1, 8)]
FACTOR = [(0, 0, -0.5), (1, 2, 3)]


def write(folder, quadratic=(), factor=(), maximize=False):
    with cp.InstanceWriter(folder, maximize=maximize) as writer:
        writer.add_columns(np.ones(3), names=["x", "y", "z"])
        for entry in quadratic:
            writer.add_quadratic(*entry)
        for entry in factor:
            writer.add_factor(*entry)
    return folder


def inspected(source):
    return json.loads(run("inspect", source, "--shards", 2, "--json").stdout)


@pytest.mark.parametrize(
    ("quadratic", "factor", "forms"),
    [
        ([], [], []),
        (DIAGONAL, [], ["diagonal"]),
        ([*DIAGONAL, (1, 0, -1)], [], ["sparse"]),
        ([], FACTOR, ["factored"]),
        (DIAGONAL, FACTOR, ["diagonal", "factored"]),
    ],
)
def test_inspect_names_the_form(tmp_path, quadratic, factor, forms):
    found = inspected(write(tmp_path, quadratic, factor))
    assert (found["quadratic_forms"], found["warnings"]) == (forms, [])
    assert (found["quadratic_nonzeros"], found["factor_nonzeros"]) == (len(quadratic), len(factor))


def test_inspect_shows_sizes_and_ranges(tmp_path):
    ranges = inspected(write(tmp_path, DIAGONAL, FACTOR))["ranges"]
    assert ranges["quadratic"] == {"smallest": 2, "largest": 8}
    assert ranges["factor"] == {"smallest": 0.5, "largest": 3}
    text = " ".join(run("inspect", tmp_path).stdout.split())
    assert "2 nonzeros in a factor of 2 rows (diagonal and factored)" in text
    assert "range of quadratic 2.0e+00 to 8.0e+00" in text
    assert "quadratic" not in run("inspect", EXAMPLE).stdout


@pytest.mark.parametrize(
    ("quadratic", "factor", "maximize", "warning"),
    [
        ([(1, 1, 1), (1, 1, -2)], [], False, "negative diagonal entry in column 1"),
        ([(1, 1, -1), (1, 1, 2)], [], False, None),
        (DIAGONAL, [], True, "positive diagonal entry in column 0"),
        ([(1, 1, -1)], [], True, None),
        ([*DIAGONAL, (2, 0, 1)], [], False, "off the diagonal but none on it in column 2"),
        ([], FACTOR, True, "cannot be maximized"),
    ],
)
def test_inspect_warns_of_a_term_that_is_not_convex(tmp_path, quadratic, factor, maximize, warning):
    warnings = inspected(write(tmp_path, quadratic, factor, maximize))["warnings"]
    assert [warning in each for each in warnings] == ([True] if warning else [])


def test_a_job_shows_the_sizes_that_it_recorded(tmp_path):
    cp.solve(EXAMPLE, out=tmp_path)
    assert "objective is quadratic" not in Page(tmp_path).text
    assert "quadratic," not in run("status", tmp_path).stdout

    recorded = json.loads((tmp_path / "job.json").read_text())
    sizes = {"quadratic_nonzeros": 1200, "factor_rows": 3, "factor_nonzeros": 40}
    recorded["problem"] |= sizes
    (tmp_path / "job.json").write_text(json.dumps(recorded))
    term = "quadratic, with 1,200 nonzeros in Q's lower triangle and 40 nonzeros in a factor of 3"
    assert term in Page(tmp_path).text
    assert vars(cp.Job(tmp_path).status()).items() >= sizes.items()
    for command in ("status", "cancel"):
        assert term in run(command, tmp_path).stdout
        assert json.loads(run(command, tmp_path, "--json").stdout).items() >= sizes.items()
