"""The manual's examples run, and its links lead somewhere."""

import re
import shlex

import pytest
from click.testing import CliRunner

from cluster_pdlp.cli.commands import main
from tests.cli.test_help import parse
from tests.conftest import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = {
    f"{page.name}-{number}": code
    for page in PAGES
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "assert " in EXAMPLES[name], "an example states its result"
    exec(EXAMPLES[name], {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert not anchor or anchor in anchors(linked)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("name", ["architecture", "default-method", "sharding"])
def test_the_source_files_that_a_page_names_exist(name):
    files = re.findall(r"\w[\w/]*\.py\b", (ROOT / f"docs/{name}.md").read_text())
    assert files
    assert [file for file in files if not (ROOT / "cluster_pdlp" / file).exists()] == []


COMMANDS = [
    line
    for page in PAGES
    for block in re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL)
    for line in block.splitlines()
    if line.startswith("cluster-pdlp ") and "[--" not in line  # not a synopsis
]


@pytest.mark.parametrize("line", COMMANDS)
def test_command_parses(line):
    assert parse(shlex.split(line, comments=True)[1:]).name in line.split()[1:3]


def test_the_readmes_first_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    lines = (ROOT / "README.md").read_text().splitlines()
    local = [line for line in lines if line in COMMANDS and "s3://" not in line]
    assert len(local) >= 4
    for line in local:
        assert CliRunner().invoke(main, shlex.split(line, comments=True)[1:]).exit_code == 0, line
