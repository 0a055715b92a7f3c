"""What every family promises: sizes, order, repeatability, scaling and clear errors."""

import dataclasses
import itertools
import tracemalloc

import numpy as np
import pytest

import cluster_pdlp as cp
from cluster_pdlp.generators import FAMILIES, Qap, formulation
from cluster_pdlp.generators.in_memory import as_problem, gather
from tests.lps import highs


def having(parameter):
    return [name for name, family in FAMILIES.items() if hasattr(family, parameter)]


def bits(family):
    streams = family.rows(), family.columns(), family.entries()
    return [field.tobytes() for stream in streams for field in gather(stream)]


@pytest.mark.parametrize(
    ("name", "preset", "overrides", "sizes"),
    [
        ("design-match", "small", {}, (25_044, 70_000, 1_000_000)),
        ("design-match", "medium", {}, (1_100_135, 2_000_000, 138_000_000)),
        ("design-match", "large", {}, (5_500_135, 10_000_000, 690_000_000)),
        ("heat-source", "small", {}, (125_000, 265_608, 1_000_000)),
        ("heat-source", "medium-hard", {}, (3_375_000, 6_886_808, 27_000_000)),
        ("production-inventory", "small", {}, (2_960, 9_440, 38_380)),
        ("production-inventory", "large", {}, (16_361_200, 64_560_800, 2_310_559_600)),
        ("qap", "small", {"facilities": 8}, (912, 1_632, 7_296)),
        ("qap", "small", {}, (3_192, 8_856, 38_304)),
        ("qap", "medium", {}, (245_100, 3_003_750, 12_255_000)),
        ("supply-chain", "small", {}, (13_530, 315_030, 645_030)),
        ("supply-chain", "medium", {}, (552_600, 50_250_100, 100_750_100)),
        ("supply-chain", "large", {}, (11_050_100, 1_005_000_100, 2_015_000_100)),
        # The rest are in Table 2 of arXiv 2501.07018.
        (
            "design-match",
            "large",
            {"treated": 2_000_000, "controls": 20_000_000},
            (22_000_135, 40_000_000, 2_760_000_000),
        ),
        ("heat-source", "large", {}, (15_625_000, 31_628_008, 125_000_000)),
        ("production-inventory", "medium", {}, (4_650_850, 18_270_600, 500_049_700)),
        ("qap", "large", {}, (1_980_200, 49_015_000, 198_020_000)),
        ("qap", "large", {"facilities": 150}, (6_705_300, 249_783_750, 1_005_795_000)),
        ("supply-chain", "large", {"commodities": 2000}, (2_210_100, 201_000_100, 403_000_100)),
    ],
)
def test_published_sizes(name, preset, overrides, sizes):
    assert FAMILIES[name].of(preset, **overrides).sizes == sizes


@pytest.mark.parametrize("preset", ["tiny", "small"])
@pytest.mark.parametrize("name", FAMILIES)
def test_streams_are_sorted_and_as_long_as_promised(name, preset):
    family = FAMILIES[name].of(preset)
    rows, columns, values = gather(family.entries())
    row_fields, column_fields = gather(family.rows()), gather(family.columns())
    assert (len(row_fields[0]), len(column_fields[0]), np.count_nonzero(values)) == family.sizes
    assert rows.dtype == columns.dtype == np.int64
    assert all(field.dtype == np.float64 for field in [values, *row_fields, *column_fields])
    assert np.all(np.diff(rows * family.sizes.columns + columns) > 0)


@pytest.mark.parametrize("size", [5, 50])
@pytest.mark.parametrize("name", FAMILIES)
def test_batches_are_bounded_and_do_not_change_the_problem(name, size, monkeypatch):
    family = FAMILIES[name].of("tiny")
    expected = bits(family)
    monkeypatch.setattr(formulation, "BATCH_SIZE", size)
    assert bits(family) == expected
    for batch in itertools.chain(family.rows(), family.columns(), family.entries()):
        assert 0 < len(batch[0]) <= size


@pytest.mark.parametrize("name", ["heat-source", "production-inventory", "qap", "supply-chain"])
def test_large_presets_start_in_little_memory(name):
    family = FAMILIES[name].of("medium" if name == "heat-source" else "large")
    tracemalloc.start()
    try:
        for stream in family.rows(), family.columns(), family.entries():
            assert sum(1 for _ in itertools.islice(stream, 10)) == 10
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 32 << 20


@pytest.mark.parametrize("name", having("seed"))
def test_the_seed_decides_the_data(name):
    first, again, other = (bits(FAMILIES[name].of("tiny", seed=seed)) for seed in (0, 0, 1))
    assert first == again != other


@pytest.mark.parametrize("name", having("normalize"))
def test_normalising_keeps_the_optimum(name):
    plain, scaled = (as_problem(FAMILIES[name].of("tiny", normalize=on)) for on in (False, True))
    assert highs(scaled).objective == pytest.approx(highs(plain).objective, rel=1e-7)
    assert np.array_equal(scaled.c, np.sign(plain.c))
    largest = np.nan_to_num(np.abs([scaled.row_lower, scaled.row_upper]), posinf=0).max(axis=0)
    assert set(largest) <= {0, 1}


@pytest.mark.parametrize("name", FAMILIES)
def test_tiny_presets_have_an_optimum(name):
    assert highs(as_problem(FAMILIES[name].of("tiny"))).status == "Optimal"


@pytest.mark.parametrize("family", FAMILIES.values())
def test_parameters_can_become_flags(family):
    for field in dataclasses.fields(family):
        assert field.type in (int, float, bool, str | None)
        assert field.metadata["help"]
    for preset in family.PRESETS:
        unset = dict.fromkeys(field.name for field in dataclasses.fields(family))
        assert family.of(preset, **unset) == family.of(preset)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("qap", {"preset": "huge"}, "preset is 'huge'; expected one of tiny, small"),
        ("qap", {"facilities": 1}, "facilities is 1; expected 2 or more"),
        ("qap", {"facilities": 10**6}, "facilities=1000000.* too large"),
        ("qap", {"file": 3}, "file is 3; expected a non-empty string"),
        ("qap", {"file": "absent.dat"}, "absent.dat: No such file"),
        ("design-match", {"controls": 5000}, "controls is 5000; expected more than treated"),
        ("design-match", {"neighbours": 10**6}, "neighbours is 1000000; expected at most"),
        ("design-match", {"imbalance": np.nan}, "imbalance is nan; expected a finite"),
        ("heat-source", {"grid": 2.5}, "grid is 2.5; expected a whole number"),
        ("heat-source", {"sites": 3}, "sites is 3; expected more than sources"),
        ("heat-source", {"sensors": 3}, "sensors is 3; expected more than sources"),
        ("production-inventory", {"periods": 0}, "periods is 0; expected a whole number above 0"),
        ("production-inventory", {"uncertainty": 1}, "uncertainty is 1.0; expected less than 1"),
        ("supply-chain", {"seed": -1}, "seed is -1"),
        ("supply-chain", {"normalize": "no"}, "normalize is 'no'; expected True or False"),
        ("supply-chain", {"store": 3}, "unknown parameter 'store'; the nearest is 'stores'"),
    ],
)
def test_bad_parameters(name, arguments, message):
    with pytest.raises(cp.InputError, match=message):
        FAMILIES[name].of(**arguments)


@pytest.mark.parametrize(
    ("name", "n"), [("nug12", 12), ("nug30", 30), ("tho40", 40), ("wil50", 50)]
)
def test_qaplib_files_set_the_size(data, name, n):
    path = data / "qaplib" / f"{name}.dat"
    family = Qap.of(file=path)
    assert family.sizes == Qap(facilities=n).sizes
    assert family.matrices.ravel().tolist() == list(
        map(int, path.read_text().split()[-2 * n * n :])
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the first line must hold the size"),
        (b"\xff\xfe", "not a text file"),
        (b"1\n0 0", "the size is 1"),
        (b"2 4\n0 1 1 0 0 2 2", "7 numbers follow the first line; expected 8"),
        (b"2\n0 1 1 0 0 two 2 0", "must hold real numbers.*two"),
        (b"2\n0 inf inf 0 0 2 2 0", "expected a finite number"),
        (b"2\n0 1 1 0 0 2 3 0", "second matrix has 2 in row 1, column 2; expected a symmetric"),
        (b"2\n0 1 1 7 0 2 2 0", "first matrix has 7 in row 2, column 2; expected a zero diagonal"),
    ],
)
def test_bad_qaplib_files(tmp_path, content, message):
    (tmp_path / "bad.dat").write_bytes(content)
    with pytest.raises(cp.InputError, match=f"bad.dat.*{message}"):
        Qap.of(file=tmp_path / "bad.dat")
