import json

import numpy as np
import pytest

import cluster_pdlp as cp
from cluster_pdlp.cli.flags import flag, help_text, switches
from cluster_pdlp.model.options import SPECS, Options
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
        ({"time_limit": -np.inf}, "time_limit is -inf"),
        ({"tol": np.inf}, "tol is inf"),
        ({"shards": np.True_}, "shards is True"),
        ({"polish": np.array([True, False])}, "expected true or false"),
        ({"norm": "l1"}, "expected one of componentwise, l2, linf"),
        ({"out": 3}, "out is 3"),
        ({"address": "127.0.0.1:6379", "engine": "local"}, "set it to"),
        ({"tol": 10**400}, r"tol is 10+\.\.\.0+; the limit is"),
        ({"tol": -(10**5000)}, "tol is a number of thousands of digits"),
        ({"shards": 1_000_000}, "shards is 1000000; the limit is 10,000"),
        ({"threads": 1e6}, "the limit is 4,096"),
        ({"encoding": "latin-99"}, "encoding is 'latin-99'; expected the name of a text encoding"),
        ({"encoding": "base64"}, "encoding is 'base64'"),
        ({"integers": "round"}, "expected one of refuse, relax"),
    ],
)
def test_bad_option(given, message):
    with pytest.raises(cp.InputError, match=message):
        Options.of(given)


def test_numpy_scalars_become_plain_values():
    options = Options.of({"polish": np.True_, "working_set": np.False_, "tol": np.array(0.5)})
    assert json.dumps([options.polish, options.working_set, options.tol]) == "[true, false, 0.5]"


@pytest.mark.parametrize("name", ["time_limit", "iteration_limit"])
def test_an_infinite_limit_is_no_limit(tmp_path, name):
    config = tmp_path / "options.toml"
    config.write_text(f"{name} = inf")
    assert Options.of({}, config) == Options()
    config.write_text(f"{name} = 0")
    problem = cp.Problem([1, 2], [[1, 1]], 1, None)
    result = cp.solve(problem, config=config, out=tmp_path / "job", **{name: np.float32("inf")})
    assert result.status == "optimal"
    for file in ("job.json", "result.json"):
        json.loads((tmp_path / "job" / file).read_text(), parse_constant=pytest.fail)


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
    [
        ("shard = 2", ": unknown option 'shard'"),
        ("\ntol = ?", ", line 2: Invalid value"),
        ("tol = 1" + "0" * 400, ": tol is 1000.*the limit is"),
        ("tol = " + "[\n" * 5000, ": the values are nested too deeply"),
        ("a." * 900 + "a = 1", ": unknown option 'a'"),
        ("tol." + "a." * 900 + "a = 1", ": tol is {'a'"),
        ("\n" + "a." * 20_000 + "a = 1", ", line 2: the line is longer than 2048"),
        ("# nothing\n" * 7000, ": .* at most 65536 bytes"),
        ("k" * 2000 + " = 1", ": unknown option 'kkk"),
        (f"[{'k' * 2000}]\n" * 2, ", line 2: Cannot declare"),
        ("\ntol\u00a0= 1\n", ", line 2: .*non-breaking space"),
        ("tol = 1\u202f", ", line 1: .*non-breaking space"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_a_bad_file_gets_a_short_message(tmp_path, monkeypatch, text, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.toml").write_text(text, "utf-8")
    with pytest.raises(cp.InputError, match=rf"^bad\.toml{message}") as caught:
        Options.of({}, "bad.toml")
    assert len(str(caught.value)) < 250


def test_the_reference_page_is_current():
    lines = ["| keyword and TOML key | flag | meaning |", "|---|---|---|"]
    for name, spec in SPECS.items():
        value = " or ".join(spec.choices) or spec.placeholder
        usage = "`, `".join(switches(name)) if spec.kind is bool else f"{flag(name)} {value}"
        lines.append(f"| `{name}` | `{usage}` | {help_text(name)} |")
    assert "\n".join(lines) in (ROOT / "docs/reference/options.md").read_text()
