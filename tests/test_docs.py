"""The manual's examples run, its links lead somewhere, and it stays short."""

import re
import shlex

import pytest
from click.testing import CliRunner

import cluster_pdlp as cp
from cluster_pdlp.cli.commands import main
from tests.cli.test_help import parse
from tests.conftest import ROOT

DOCS, INTERNALS = ROOT / "docs", ROOT / "docs/internals"
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(DOCS.rglob("*.md"))]
MOST_WORDS = 20_000  # on the pages for users

# These commands need a bucket, a cluster or a GPU, or compile for minutes, so they are only parsed.
NOT_RUN = re.compile(r"s3://|--address|^cluster-pdlp (compile|solve .*--device cuda)")


def name_of(page):
    return str(page.relative_to(ROOT))


each_page = pytest.mark.parametrize("page", PAGES, ids=name_of)


def blocks(page):
    """The language and the text of each fenced block."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands(block):
    return [line for line in block.splitlines() if line.startswith("cluster-pdlp ")]


def arguments(command):
    return shlex.split(command, comments=True)[1:]


def run(command):
    """Return the command's output, once it has exited with 0 or with what its comment states."""
    stated = re.search(r"# exits with (\d)", command)
    ran = CliRunner().invoke(main, arguments(command), catch_exceptions=False)
    assert ran.exit_code == (int(stated[1]) if stated else 0), f"{command}\n{ran.output}"
    return ran.stdout


@each_page
def test_the_examples_run_in_order(page, tmp_path, monkeypatch):
    """As for a reader in a clone. In the guide, a text block quotes the commands before it."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    names, output = {}, ""
    for language, block in blocks(page):
        if language == "python":
            assert "assert " in block, "an example states its result"
            exec(block, names)
        elif language == "sh":
            output = "".join(run(line) for line in commands(block) if not NOT_RUN.search(line))
        elif language == "text" and page.parent.name == "guide":
            assert " ".join(block.split()) in " ".join(output.split())


@each_page
def test_the_commands_parse(page):
    for language, block in blocks(page):
        for command in commands(block) if language == "sh" else []:
            assert parse(arguments(command)).name in command.split()[1:3]


def links(page):
    """The file and the anchor of each link within the project."""
    found = re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text())
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@each_page
def test_the_links_lead_somewhere(page):
    for file, anchor in links(page):
        assert file.exists()
        assert not anchor or anchor in anchors(file), file


def test_the_contents_list_every_page():
    contents = [DOCS / "README.md", INTERNALS / "README.md"]
    listed = {file for page in contents for file, _ in links(page)}
    assert {page.resolve() for page in DOCS.rglob("*.md")} <= listed


def test_the_reference_names_every_command_and_public_name():
    listed = (DOCS / "reference/commands.md").read_text()
    assert [name for name in main.commands if f"| `{name}" not in listed] == []
    listed = (DOCS / "reference/python.md").read_text()
    assert [name for name in cp.__all__ if not re.search(rf"`{name}\b", listed)] == []


@pytest.mark.parametrize("page", sorted(INTERNALS.glob("*.md")), ids=name_of)
def test_the_source_files_that_a_page_names_exist(page):
    files = re.findall(r"\w[\w/]*\.py\b", page.read_text())
    folders = ROOT / "cluster_pdlp", ROOT
    assert [file for file in files if not any((folder / file).exists() for folder in folders)] == []


def test_the_pages_that_the_source_names_exist():
    sources = [*ROOT.glob("cluster_pdlp/**/*.py"), *ROOT.glob("deploy/*"), *ROOT.glob("configs/*")]
    named = {page for file in sources for page in re.findall(r"docs/\S+\.md", file.read_text())}
    assert [page for page in named if not (ROOT / page).exists()] == []


def test_the_pages_for_users_are_short():
    for_users = [page for page in PAGES if not page.is_relative_to(INTERNALS)]
    assert sum(len(page.read_text().split()) for page in for_users) <= MOST_WORDS
