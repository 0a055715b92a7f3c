"""Converting tables whose rows and columns have keys in place of numbers."""

import json
import subprocess
import sys
import tempfile
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import cluster_pdlp as cp
from cluster_pdlp.formats.parquet import parts
from cluster_pdlp.model import instance
from cluster_pdlp.model.storage_errors import StorageError
from cluster_pdlp.tools import scratch_database
from cluster_pdlp.tools.convert import convert
from tests import instances, lps
from tests.cli.test_commands import run
from tests.s3 import BUCKET, serving

pytestmark = pytest.mark.filterwarnings("error::cluster_pdlp.InputWarning")

PROBLEM = lps.solvable(1, 6, 6, density=0.7)
WORDS = ["007", "7", "é/1", "NULL", "x=%41", "X=%41"]
SPARSE = [50, -3, 2**53 + 1, 2**53, 0, -(2**63)]
KEYS = {
    "string": pa.array(WORDS),
    "large string": pa.array(WORDS, pa.large_string()),
    "string view": pa.array(WORDS, pa.string_view()),
    "dictionary": pa.array(WORDS).dictionary_encode(),
    "numerals": pa.array(list("501234")),
    "sparse": pa.array(SPARSE),
    "from one": pa.array(range(1, 7), pa.int8()),
    "uint64": pa.array([2**64 - 1, 2**64 - 2, 2**63, 0, 1, 2], pa.uint64()),
    "decimal": pa.array([Decimal(10**37 + k) for k in range(6)], pa.decimal128(38, 0)),
}


def tables(row_keys=WORDS, column_keys=WORDS, problem=PROBLEM):
    """The tables of `problem` with keys for its numbers. None keeps the numbers."""
    found = instances.tables(problem)
    for name, keys in [("row", row_keys), ("col", column_keys)]:
        for title, table in found.items():
            if keys is not None and name in table.column_names:
                listed = pa.array(keys).to_pylist()
                chosen = [listed[number] for number in table[name].to_pylist()]
                found[title] = replaced(table, name, pa.array(chosen, pa.array(keys).type))
    return found


def replaced(table, name, column):
    return table.set_column(table.schema.get_field_index(name), name, column)


def save(folder, found, problem=PROBLEM, files=2):
    """Write the tables in their order. pandas writes one that is given with its partition keys."""
    folder.mkdir()
    for title, table in found.items():
        if isinstance(table, tuple):
            table[0].to_pandas().to_parquet(folder / title, partition_cols=table[1:])
            continue
        for number, chosen in enumerate(np.array_split(np.arange(len(table)), files)):
            (folder / title / str(number)).mkdir(parents=True)
            part = table.slice(chosen[0] if len(chosen) else 0, len(chosen))
            pq.write_table(part, folder / title / f"{number}/part.parquet")
    manifest = {"maximize": problem.maximize, "offset": problem.offset, "name": "night"}
    (folder / "manifest.json").write_text(json.dumps(manifest))
    return folder


def converted(folder):
    convert(folder, f"{folder}-out")
    return cp.read(f"{folder}-out")


def assert_same_by_name(found, row_keys, column_keys):
    rows = [list(found.row_names).index(str(key)) for key in row_keys]
    columns = [list(found.col_names).index(str(key)) for key in column_keys]
    A = found.A.toarray()[np.ix_(rows, columns)]
    bounds = [found.row_lower[rows], found.row_upper[rows]]
    bounds += [found.col_lower[columns], found.col_upper[columns]]
    ordered = cp.Problem(found.c[columns], A, *bounds, found.offset, found.maximize)
    assert found.A.shape == PROBLEM.A.shape
    instances.assert_same(ordered, PROBLEM)


@pytest.mark.parametrize("kind", KEYS)
def test_keys_are_numbered_in_the_order_of_their_table_and_become_names(
    tmp_path, monkeypatch, kind
):
    monkeypatch.setattr(instance, "BATCH_SIZE", 4)
    folder = save(tmp_path / "lp", tables(KEYS[kind], KEYS[kind]))
    (folder / "rows/_SUCCESS").write_text("not data")
    (folder / "matrix/.0.crc").write_text("not data")
    found = converted(folder)
    instances.assert_same(found, PROBLEM)
    assert found.row_names == found.col_names == [str(key) for key in KEYS[kind].to_pylist()]
    assert found.name == "night"


@pytest.mark.parametrize("target", ["out", "out.mps.gz"])
def test_the_command_gives_an_lp_with_the_optimum_of_highs(tmp_path, target):
    folder = save(tmp_path / "lp", tables(WORDS, SPARSE))
    assert run("convert", folder, tmp_path / target).exit_code == 0
    result = cp.solve(tmp_path / target, shards=2, tol=1e-8)
    assert result.objective == pytest.approx(lps.highs(PROBLEM).objective, abs=1e-6)
    assert cp.read(tmp_path / target).col_names == [str(key) for key in SPARSE]


@pytest.mark.parametrize(
    ("keys", "kind"),
    [
        (KEYS["string view"], pa.dictionary(pa.int8(), pa.string())),
        (KEYS["from one"], pa.uint64()),
        (KEYS["from one"], pa.float32()),
        (KEYS["from one"], pa.decimal128(30, 2)),
        (KEYS["sparse"], pa.decimal256(50, 0)),
    ],
)
def test_the_types_of_keys_may_differ_between_files_and_tables(tmp_path, keys, kind):
    folder = save(tmp_path / "lp", tables(keys, keys))
    for file, name in [("matrix/0", "row"), ("columns/1", "col")]:
        table = pq.read_table(path := folder / file / "part.parquet")
        column = pa.array(table[name].to_pylist()).cast(kind)
        pq.write_table(replaced(table, name, column), path)
    assert_same_by_name(converted(folder), keys.to_pylist(), keys.to_pylist())


@pytest.mark.parametrize("keys", [WORDS, SPARSE, [f"00{k}" for k in range(6)]])
@pytest.mark.parametrize("titles", [["matrix"], ["rows"], ["matrix", "rows"]])
def test_a_key_may_be_a_partition_key(tmp_path, keys, titles):
    found = tables(keys, keys)
    found |= {title: (found[title], "row") for title in titles}
    assert_same_by_name(converted(save(tmp_path / "lp", found)), keys, keys)


def test_a_key_may_be_a_pandas_index(tmp_path):
    frames = {title: table.to_pandas() for title, table in tables(WORDS, range(1, 7)).items()}
    folder = save(tmp_path / "lp", {})
    for title, frame in {
        "matrix": frames["matrix"].set_index(["row", "col"]),
        "rows": frames["rows"].set_index("row"),
        "columns": frames["columns"].iloc[:, 1:].set_axis(pd.RangeIndex(1, 7, name="col")),
    }.items():
        (folder / title).mkdir()
        frame.to_parquet(folder / title / "0.parquet")
    assert_same_by_name(converted(folder), WORDS, range(1, 7))


@pytest.mark.parametrize("names", [None, ["a", None, "c", "c", "e", "f"]])
def test_a_numbered_axis_keeps_its_numbers_and_its_names(tmp_path, names):
    found = tables(WORDS, None)
    if names:
        found["columns"] = found["columns"].append_column("name", pa.array(names))
    found["columns"] = found["columns"].take([3, 0, 5, 1, 4, 2])
    problem = converted(save(tmp_path / "lp", found))
    instances.assert_same(problem, PROBLEM)
    assert problem.col_names == (names and [name or "" for name in names])


def test_keys_replace_other_names_with_a_warning(tmp_path):
    found = tables()
    found["rows"] = found["rows"].append_column("name", pa.array(WORDS))
    found["columns"] = found["columns"].append_column("name", pa.array(list("abcdef")))
    with pytest.warns(cp.InputWarning, match="columns: .* column '007' had the name 'a'") as caught:
        assert converted(save(tmp_path / "lp", found)).col_names == WORDS
    assert cp.read(tmp_path / "lp-out").warnings == tuple(str(each.message) for each in caught)
    assert len(caught) == 1


def test_a_huge_key_is_shortened_in_a_message(tmp_path):
    folder = save(tmp_path / "lp", tables(["k" * (1 << 20)] * 2 + WORDS[2:]))
    with pytest.raises(cp.InputError, match=r"row 'k+\.\.\.k+' is repeated") as refusal:
        converted(folder)
    assert len(str(refusal.value)) < 600


@pytest.mark.parametrize("columns", [0, 2])
def test_empty_tables(tmp_path, columns):
    problem = cp.Problem(np.ones(columns), None, [], [])
    folder = save(tmp_path / "lp", tables(problem=problem), problem, files=3)
    instances.assert_same(converted(folder), problem)


def many_entries(count, lines):
    """Random tables with repeated entries, and the dense matrix that they mean."""
    rng = np.random.default_rng(0)
    (rows, columns), values = rng.integers(lines, size=(2, count)), rng.normal(size=count)
    keys = pa.array([f"a long key, number {number}" for number in rng.permutation(lines)])
    bounds = {"lower": np.zeros(lines), "upper": pa.nulls(lines)}
    dense = np.zeros((lines, lines))
    np.add.at(dense, (rows, columns), values)
    return dense, {
        "matrix": pa.table({"row": keys.take(rows), "col": keys.take(columns), "value": values}),
        "rows": pa.table({"row": keys} | bounds),
        "columns": pa.table({"col": keys, "cost": np.ones(lines)} | bounds),
    }


def test_the_matrix_is_sorted_and_has_the_same_bits_whatever_the_threads_and_the_memory(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(parts, "GROUP_LENGTH", 100_000)
    dense, found = many_entries(600_000, 300)
    folder = save(tmp_path / "lp", found)

    def written(threads, bytes_per_thread):
        monkeypatch.setattr(scratch_database, "available_cpus", lambda: threads)
        monkeypatch.setattr(scratch_database, "BYTES_PER_THREAD", bytes_per_thread)
        convert(folder, out := tmp_path / str(threads))
        return {path.relative_to(out): path.read_bytes() for path in out.rglob("*.*")}

    assert written(1, 64 << 20) == written(3, 256 << 20)  # the keys alone nearly fill the first
    assert np.all(np.diff(pq.read_table(tmp_path / "1/matrix")["row"]) >= 0)
    assert np.allclose(cp.read(tmp_path / "1").A.toarray(), dense, rtol=0, atol=1e-12)


def put(name, value, kind=None):
    def change(table):
        values = [*table[name].to_pylist()[:-1], value]
        return replaced(table, name, pa.array(values, kind))

    return change


def constant(name, value):
    return lambda table: replaced(table, name, pa.repeat(value, len(table)))


NOT_UTF8 = pa.array([b"\xff"]).view(pa.string())[0]
LAST = "1/part.parquet"


@pytest.mark.parametrize("target", ["out", "out.mps"])
@pytest.mark.parametrize(
    ("title", "change", "message"),
    [
        ("rows", put("row", "7"), f"rows/0/part.parquet and .*rows/{LAST}: row '7' is repeated"),
        ("columns", put("col", 50), f"columns/{LAST}: column 50 is repeated"),
        ("rows", put("row", None), f"rows/{LAST}: column 'row' has a null"),
        ("matrix", put("col", None), f"matrix/{LAST}: column 'col' has a null"),
        ("matrix", put("row", "07"), f"matrix/{LAST}: row '07' is not in .*lp/rows"),
        ("matrix", put("col", 51), f"matrix/{LAST}: column 51 is not in .*lp/columns"),
        ("rows", lambda table: table[:0], "matrix/0/part.parquet: row '007' is not in"),
        ("matrix", constant("value", np.nan), r"value is nan at row '007', column (50|-3);"),
        ("columns", constant("cost", np.inf), "part.parquet: cost is inf at column 50;"),
        ("rows", put("lower", np.nan), f"rows/{LAST}: lower is nan at row 'X=%41'"),
        ("matrix", constant("row", 7), "strings in .*rows/0/.* but numbers in .*matrix/0/"),
        ("matrix", constant("row", b"7"), "holds binary; expected strings or whole numbers"),
        ("matrix", constant("row", NOT_UTF8), "matrix/0/part.parquet: .*(?i:utf-?8)"),
        ("matrix", constant("col", 0.5), "has the key 0.5; .* must be a whole number"),
        ("matrix", constant("col", 2.0**53), "must be a whole number of magnitude below"),
        ("matrix", constant("col", Decimal("50.5")), "has the key 50.5; expected a whole number"),
        ("matrix", lambda table: (constant("col", "x")(table), "col"), "gives col as 'x'"),
        ("matrix", lambda table: (put("row", None)(table), "row"), "column 'row' has a null"),
    ],
)
def test_a_fault_names_the_file_and_the_key_and_leaves_no_instance(
    tmp_path, monkeypatch, title, change, message, target
):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    found = tables(WORDS, SPARSE)
    folder = save(tmp_path / "lp", found | {title: change(found[title])})
    with pytest.raises(cp.InputError, match=message):
        convert(folder, tmp_path / target)
    with pytest.raises(cp.InputError, match=r"did not finish|No such file"):
        cp.read(tmp_path / target)
    assert not list(scratch.iterdir())


def test_numbered_tables_do_not_hide_a_matrix_that_starts_at_one(tmp_path):
    found = tables(None, None) | {"matrix": tables(range(1, 7), None)["matrix"]}
    with pytest.raises(cp.InputError, match=r"row 6 is not in .*lp/rows"):
        converted(save(tmp_path / "lp", found))


@pytest.mark.parametrize("name", ["row", "name"])
def test_text_that_is_not_utf8(tmp_path, name):
    folder = save(tmp_path / "lp", tables(), files=1)
    rows = constant(name, NOT_UTF8)(tables()["rows"].append_column("name", pa.array(WORDS)))
    pq.write_table(rows, folder / "rows/0/part.parquet", write_statistics=False)
    with pytest.raises(cp.InputError, match=r"rows/0/part\.parquet: .*UTF8"):
        converted(folder)


def test_the_manifest_catches_a_missing_file(tmp_path):
    folder = save(tmp_path / "lp", tables())
    (folder / "manifest.json").write_text('{"rows": 9}')
    with pytest.raises(cp.InputError, match=r"claims 9 rows, but .*rows holds 6"):
        converted(folder)


def test_only_a_failed_conversion_is_overwritten(tmp_path):
    good = save(tmp_path / "good", tables())
    bad = save(tmp_path / "bad", tables() | {"rows": tables()["rows"][1:]})
    with pytest.raises(cp.InputError, match="is not in"):
        convert(bad, tmp_path / "out")
    convert(good, tmp_path / "out")
    for target in (tmp_path / "out", good):
        with pytest.raises(cp.InputError, match="not empty"):
            convert(good, target)
    instances.assert_same(cp.read(tmp_path / "out"), PROBLEM)
    instances.assert_same(converted(good), PROBLEM)


def test_an_ordinary_instance_in_partitions_is_not_converted(tmp_path):
    found = tables(None, None)
    found |= {title: (found[title], "row") for title in ("matrix", "rows")}
    with pytest.raises(cp.InputError, match="Parquet instance already"):
        converted(save(tmp_path / "lp", found))


@pytest.mark.parametrize("kind", ["string", "sparse", "from one", "uint64", "decimal", "partition"])
def test_the_other_commands_say_to_convert(tmp_path, kind):
    found = tables(KEYS.get(kind, WORDS), None)
    if kind == "partition":
        found |= {title: (found[title], "row") for title in ("matrix", "rows")}
    folder, job = save(tmp_path / "lp", found), tmp_path / "job"
    cp.solve(PROBLEM, out=job)
    with pytest.raises(cp.InputError, match="run `cluster-pdlp convert`"):
        cp.read(folder)
    for command in (["solve", folder], ["inspect", folder], ["verify", folder, job]):
        outcome = run(*command)
        assert outcome.exit_code != 0
        assert "run `cluster-pdlp convert`" in " ".join(outcome.stderr.split())


def test_from_s3_to_s3(tmp_path, monkeypatch):
    found = tables()
    folder = save(tmp_path / "lp", found | {"matrix": (found["matrix"], "row")})
    source, target = (f"s3://{BUCKET}/{key}?region=us-east-1" for key in ("keyed", "numbered"))
    with serving(monkeypatch) as s3:
        for file in filter(lambda path: path.is_file(), folder.rglob("*")):
            key = f"keyed/{file.relative_to(folder)}"
            s3.client.put_object(Bucket=BUCKET, Key=key, Body=file.read_bytes())
        convert(source, target)
        assert_same_by_name(cp.read(target), WORDS, WORDS)


def test_the_database_opens_no_file_and_loads_no_extension(tmp_path):
    file = save(tmp_path / "lp", tables()) / "rows/0/part.parquet"
    settings = "current_setting('autoinstall_known_extensions')"
    settings += ", current_setting('autoload_known_extensions')"
    with scratch_database.scratch_database() as database:
        assert database.first(f"SELECT {settings}") == (False, False)
        with pytest.raises(duckdb.PermissionException):
            database.first(f"FROM read_parquet('{file}')")


def test_a_join_without_room_is_explained(tmp_path, monkeypatch):
    monkeypatch.setattr(scratch_database, "BYTES_PER_THREAD", 1 << 16)
    with pytest.raises(StorageError, match="set TMPDIR"):
        converted(save(tmp_path / "lp", tables()))


def test_duckdb_is_imported_only_for_keys(tmp_path):
    folder = save(tmp_path / "lp", tables(None, None))
    script = "import sys; from cluster_pdlp.tools.convert import convert; convert(*sys.argv[1:]); "
    script += "print('duckdb' in sys.modules)"
    command = [sys.executable, "-c", script, folder, tmp_path / "lp.mps"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "False\n"
