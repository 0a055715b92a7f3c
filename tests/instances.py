"""Parquet instances written with plain PyArrow, as a user's pipeline would."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq


def tables(problem):
    A = problem.A.tocoo()
    rows, columns = A.shape

    def nulls(bounds):
        return pa.array(bounds, mask=np.isinf(bounds))

    def bounds(lower, upper, names):
        return {"lower": nulls(lower), "upper": nulls(upper)} | (
            {"name": list(names)} if names else {}
        )

    return {
        "matrix": pa.table({"row": A.row, "col": A.col, "value": A.data}),
        "rows": pa.table(
            {"row": np.arange(rows)}
            | bounds(problem.row_lower, problem.row_upper, problem.row_names)
        ),
        "columns": pa.table(
            {"col": np.arange(columns), "cost": problem.c}
            | bounds(problem.col_lower, problem.col_upper, problem.col_names)
        ),
    }


def save(problem, folder, files=1, shuffle=False, change=None, **writing):
    """`change` maps a table's name to a function that edits it."""
    rng = np.random.default_rng(0)
    for name, table in tables(problem).items():
        table = (change or {}).get(name, lambda same: same)(table)
        order = rng.permutation(len(table)) if shuffle else np.arange(len(table))
        (folder / name).mkdir(parents=True)
        for number, chosen in enumerate(np.array_split(order, files)):
            pq.write_table(table.take(chosen), folder / name / f"part-{number}.parquet", **writing)
    if problem.maximize or problem.offset:
        manifest = {"maximize": problem.maximize, "offset": problem.offset}
        (folder / "manifest.json").write_text(json.dumps(manifest))
    return folder


def assert_same(found, expected):
    assert found.A.shape == expected.A.shape
    assert (found.A != expected.A).nnz == 0
    for name in ("c", "row_lower", "row_upper", "col_lower", "col_upper", "offset", "maximize"):
        assert np.array_equal(getattr(found, name), getattr(expected, name)), name
