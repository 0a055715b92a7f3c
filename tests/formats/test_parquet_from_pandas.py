"""Instances whose columns pandas keeps in an index or in the names of folders."""

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import cluster_pdlp as cp
from cluster_pdlp.formats.inputs import open_instance
from cluster_pdlp.model import instance
from cluster_pdlp.tools.convert import convert
from cluster_pdlp.tools.inspection import inspect
from cluster_pdlp.tools.verify import verify
from tests import instances, lps

NAMES = ["a/b", "50%", "%41", "x=y", "é+1", "_x", "007", "NULL", "a?b", ".."]
PROBLEM = lps.changed(lps.solvable(1, 8, 10), row_names=NAMES[:8], col_names=NAMES)


def frames():
    return {name: table.to_pandas() for name, table in instances.tables(PROBLEM).items()}


def indexed(frame):
    """Index a table by its numbers: the matrix by two levels, and the others by a range."""
    if "value" in frame:
        return frame.set_index(["row", "col"])
    return frame.iloc[:, 1:].set_axis(pd.RangeIndex(len(frame), name=frame.columns[0]))


def in_files(*slices, **writing):
    def save(frame, folder):
        folder.mkdir()
        for number, chosen in enumerate(slices):
            indexed(frame).iloc[chosen].to_parquet(folder / f"{number}.parquet", **writing)

    return save


def partitioned(*keys):
    def save(frame, folder):
        frame.to_parquet(folder, partition_cols=[key for key in keys if key in frame])

    return save


def by_duckdb(frame, folder):
    keys = "col, value" if "value" in frame else "name, lower"
    duckdb.sql(f"COPY frame TO '{folder}' (FORMAT parquet, PARTITION_BY ({keys}))")


LAYOUTS = {
    "index": in_files(np.s_[:]),
    "index in row groups": in_files(np.s_[:], row_group_size=3),
    "index in files": in_files(np.s_[5:], np.s_[:0], np.s_[:5], row_group_size=4),
    "index with steps": in_files(np.s_[-1::-2], np.s_[-2::-2], row_group_size=3),
    "by numbers": partitioned("row", "col"),
    "by values": partitioned("value", "cost", "lower", "upper"),
    "by names": partitioned("name", "col"),
    "by its index": lambda frame, folder: indexed(frame).to_parquet(
        folder, partition_cols=[frame.columns[0]], index=True
    ),
    "by duckdb": by_duckdb,
}


def save(folder, layout, **layouts):
    folder.mkdir(exist_ok=True)
    for name, frame in frames().items():
        layouts.get(name, layout)(frame, folder / name)
    (folder / "manifest.json").write_text(
        f'{{"maximize": {str(PROBLEM.maximize).lower()}, "offset": {PROBLEM.offset}}}'
    )
    return folder


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_use_of_an_instance(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(instance, "BATCH_SIZE", 2)
    folder = save(tmp_path / "row=9", LAYOUTS[layout])
    convert(folder, tmp_path / "copy.mps")
    for found in (cp.read(folder), cp.read(tmp_path / "copy.mps")):
        assert (found.A != PROBLEM.A).nnz == 0
        assert (found.row_names, found.col_names) == (NAMES[:8], NAMES)
    instances.assert_same(cp.read(folder), PROBLEM)
    assert open_instance(folder).label("column", 7) == "column 7 ('NULL')"

    plain = instances.save(PROBLEM, tmp_path / "plain")
    ours, expected = (vars(inspect(open_instance(each), 3)) for each in (folder, plain))
    assert ours | {"header": None} == expected | {"header": None}
    result = cp.solve(folder, shards=3, presolve="off", out=tmp_path / "job")
    assert np.array_equal(result.x, cp.solve(plain, shards=3, presolve="off").x)
    assert pd.read_parquet(tmp_path / "job/primal").sort_values("col")["name"].tolist() == NAMES
    assert verify(open_instance(folder), tmp_path / "job").passed


def test_a_file_of_nothing_but_the_index_and_a_partition_key(tmp_path):
    def matrix(_, folder):
        frame = pd.DataFrame({"value": 2.0, "col": 1}, pd.RangeIndex(8, name="row"))
        frame.to_parquet(folder, partition_cols=["col"])

    found = cp.read(save(tmp_path, LAYOUTS["index"], matrix=matrix))
    assert found.A.toarray()[:, 1].tolist() == [2] * 8
    assert inspect(open_instance(tmp_path), 2)


def test_keys_keep_their_type_and_their_nulls(tmp_path):
    cost = np.linspace(0.1, 1, 10, dtype=np.float32)

    def columns(frame, folder):
        partitioned("cost", "name")(frame.assign(cost=cost, name=[None, *NAMES[1:]]), folder)

    found = cp.read(save(tmp_path, LAYOUTS["index"], columns=columns))
    assert (found.c.tolist(), found.col_names) == (cost.tolist(), ["", *NAMES[1:]])


def test_a_stored_column_outranks_a_folder_and_damaged_metadata(tmp_path):
    def stored(frame, folder):
        (folder / "row=x").mkdir(parents=True)
        table = pa.table(frame).replace_schema_metadata({"pandas": "{"})
        pq.write_table(table, folder / "row=x/0.parquet")

    instances.assert_same(cp.read(save(tmp_path, stored)), PROBLEM)


@pytest.mark.parametrize(
    ("table", "layout", "message"),
    [
        (
            "rows",
            lambda frame, folder: indexed(frame).to_parquet(folder, partition_cols=["name"]),
            "index 'row' has 8 and was not stored; save the table again with index=True",
        ),
        ("matrix", partitioned("row", "col", "value"), "its records were lost"),
        ("matrix", lambda f, to: partitioned("row")(f.assign(row="a"), to), "gives row as 'a'"),
        ("matrix", lambda f, to: partitioned("row")(f.assign(row=0.5), to), "must hold whole"),
        ("matrix", lambda f, to: partitioned("row")(f.assign(row=99), to), "99 is out of range"),
        ("matrix", lambda f, to: partitioned("row")(f.assign(row=-9), to), "-9 is out of range"),
        ("matrix", lambda f, to: partitioned("col")(f.assign(col=np.nan), to), "has a null"),
        ("columns", lambda f, to: partitioned("cost")(f.assign(cost=np.nan), to), "cost is null"),
        ("columns", lambda f, to: partitioned("col")(f.assign(col=99), to), "99 is out of range"),
    ],
)
def test_what_cannot_be_read_is_explained(tmp_path, table, layout, message):
    save(tmp_path, LAYOUTS["index"], **{table: layout})
    for use in (cp.read, lambda folder: cp.solve(folder, shards=3)):
        with pytest.raises(cp.InputError, match=f"{table}/.*{message}"):
            use(tmp_path)
