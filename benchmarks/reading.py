"""Reading a file of 10^7 nonzeros, against HiGHS. Both read what HiGHS has written."""

import statistics
import tempfile
import time
from pathlib import Path

import click
import highspy

import cluster_pdlp as cp
from benchmarks.scale import SIZES, family_flag
from cluster_pdlp.generators import FAMILIES
from cluster_pdlp.tools.convert import generate


def _read_with_highs(path: Path) -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    if highs.readModel(str(path)) == highspy.HighsStatus.kError:
        raise click.ClickException(f"HiGHS cannot read {path}")
    return highs


def _seconds(read, path: Path) -> float:
    started = time.perf_counter()
    read(path)
    return time.perf_counter() - started


@click.command()
@family_flag
@click.option("--repeats", default=3, show_default=True)
def main(names: tuple[str, ...], repeats: int) -> None:
    for name in names:
        with tempfile.TemporaryDirectory(prefix="cluster-pdlp-") as folder:
            generate(FAMILIES[name].of(**SIZES[name][0]), name, Path(folder, "ours.mps"))
            highs = _read_with_highs(Path(folder, "ours.mps"))
            for path in (Path(folder, "model.mps"), Path(folder, "model.lp")):
                highs.writeModel(str(path))
                readers = cp.read, _read_with_highs
                runs = [[_seconds(read, path) for read in readers] for _ in range(repeats)]
                ours, theirs = map(statistics.median, zip(*runs, strict=True))
                print(
                    f"{name}, {path.suffix}, {path.stat().st_size / 1e6:.0f} MB: {ours:.1f} s, "
                    f"HiGHS {theirs:.1f} s: {ours / theirs:.2f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
