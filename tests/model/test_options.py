import pytest

import cluster_pdlp as cp
from cluster_pdlp.model.options import Options
from tests.conftest import ROOT


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"time_limt": 1}, "unknown option 'time_limt'; the nearest is 'time_limit'"),
        ({"tol": 0}, "tol is 0; expected a finite number above 0"),
        ({"tol": float("nan")}, "tol is nan"),
        ({"tol": "1e-6"}, "tol is '1e-6'"),
        ({"shards": 1.5}, "shards is 1.5; expected a whole number"),
        ({"shards": True}, "shards is True"),
        ({"iteration_limit": -1}, "iteration_limit is -1"),
        ({"norm": "l1"}, "expected one of l2, linf"),
        ({"out": 3}, "out is 3"),
        ({"address": "127.0.0.1:6379", "engine": "local"}, "set it to"),
    ],
)
def test_bad_option(given, message):
    with pytest.raises(cp.InputError, match=message):
        Options.of(given)


def test_a_file_in_a_legacy_encoding(tmp_path):
    (tmp_path / "options.toml").write_text('tol = 1e-3\nout = "é"\n', "cp1252")
    with pytest.raises(cp.InputError, match="line 2: this is not UTF-8"):
        Options.of({}, tmp_path / "options.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_keywords_override_the_file(tmp_path, encoding):
    path = tmp_path / "options.toml"
    path.write_text("tol = 1e-3\ntime-limit = 5\niteration_limit = 1e6\n", encoding)
    options = Options.of({"tol": 1e-8, "time_limit": None}, path)
    assert (options.tol, options.time_limit, options.iteration_limit) == (1e-8, 5.0, 1_000_000)


@pytest.mark.parametrize(
    ("text", "message"),
    [("shard = 2", "bad.toml: unknown option 'shard'"), ("\ntol = ?", "bad.toml: .*line 2")],
)
def test_bad_file(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(cp.InputError, match=message):
        Options.of({}, tmp_path / "bad.toml")


def test_the_reference_page_is_current():
    from cluster_pdlp.cli.flags import reference_table

    assert reference_table() in (ROOT / "docs/options.md").read_text()
