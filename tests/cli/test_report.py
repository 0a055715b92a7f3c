"""The HTML page of a job."""

import re
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
from click.testing import CliRunner

import cluster_pdlp as cp
from cluster_pdlp.cli.commands import main
from cluster_pdlp.model.tuning import Tuning
from tests import lps
from tests.conftest import ROOT
from tests.jobs.folders import events, until

NAMES = [f"<script>alert({i})</script>&" for i in range(40)]
PROBLEM = lps.changed(lps.solvable(1, 40, 60), row_names=NAMES)


class Page(HTMLParser):
    def __init__(self, job, *flags):
        super().__init__()
        run = CliRunner().invoke(main, ["report", str(job), *flags])
        assert run.exit_code == 0, run.output
        self.tags, self.links, self.texts = set(), [], []
        with open(run.stdout.strip(), encoding="utf-8") as file:
            self.feed(file.read())
        self.text = " ".join(" ".join(self.texts).split())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data)


def test_a_finished_job(tmp_path):
    cp.solve(PROBLEM, out=tmp_path, shards=3, iteration_limit=50)
    result = cp.solve(PROBLEM, out=tmp_path, shards=3, tol=1e-3, finish="none")
    page = Page(tmp_path)
    assert "svg" in page.tags
    assert "script" not in page.tags
    assert all(link.startswith("#") for link in page.links)
    assert f"objective {result.objective:.10g}" in page.text
    assert f"restarts {len(events(tmp_path, 'restart'))} checkpoints 2" in page.text
    assert all(word in page.text for word in ("optimal", "halpern", "resume", "primal residual"))

    activities = PROBLEM.A @ result.x
    excess = abs(activities - activities.clip(PROBLEM.row_lower, PROBLEM.row_upper))
    worst = [NAMES[i] for i in np.argsort(-excess)[:10] if excess[i]]
    assert worst
    assert [text for text in page.texts if text in NAMES] == worst
    survey = events(tmp_path, "survey")[-1]
    assert len(survey["waiting_seconds"]) == 3
    assert min(survey["bytes_sent"]) > 0
    assert min(survey["waiting_seconds"] + survey["compute_seconds"]) > 0


def test_a_running_job(tmp_path):
    pages = []

    def look(progress):
        if progress.iteration > 150 and not pages:
            until(lambda: events(tmp_path / "job", "survey"))
            pages.append(Page(tmp_path / "job", "--out", str(tmp_path / "now.html")))

    cp.solve(
        PROBLEM,
        out=tmp_path / "job",
        tol=1e-9,
        progress=look,
        tuning=Tuning(least_survey_seconds=0),
    )
    assert re.search(r"running .* heard from .* Stages .* Most violated rows", pages[0].text)


@pytest.mark.parametrize(
    ("problem", "status"),
    [
        (cp.Problem([1], [[1], [1]], [2, None], [None, 1]), "primal_infeasible"),
        (cp.Problem([1], None, None, None, 2, 1), "primal_infeasible"),
        (cp.Problem([1], None, None, None), "optimal"),
    ],
)
def test_jobs_with_little_to_show(tmp_path, problem, status):
    cp.solve(problem, out=tmp_path)
    assert status in Page(tmp_path).text


def test_a_job_of_an_earlier_format(tmp_path):
    job = ROOT / "tests/fixtures/82a0c24/jobs/two-shards"
    assert "svg" in Page(shutil.copytree(job, tmp_path / "job")).tags


def test_mistakes(tmp_path):
    for flags in ([], ["--out", str(tmp_path / "result.json")]):
        assert CliRunner().invoke(main, ["report", str(tmp_path), *flags]).exit_code == 2
    assert not any(tmp_path.iterdir())
