"""Reading a generated file, against HiGHS. Both read what HiGHS has written."""

import statistics
import tempfile
from pathlib import Path

import click
import highspy

import cluster_pdlp as cp
from benchmarks.instances import SIZES, family_flag, size_flag
from benchmarks.measuring import seconds_of
from cluster_pdlp.generators import FAMILIES
from cluster_pdlp.tools.convert import generate


def _read_with_highs(path: Path) -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    if highs.readModel(str(path)) == highspy.HighsStatus.kError:
        raise click.ClickException(f"HiGHS cannot read {path}")
    return highs


@click.command()
@family_flag
@click.option("--repeats", default=3, show_default=True)
@size_flag("1e7")
def main(names: tuple[str, ...], repeats: int, size: str) -> None:
    for name in names:
        with tempfile.TemporaryDirectory(prefix="cluster-pdlp-") as folder:
            generate(FAMILIES[name].of(**SIZES[size][name]), name, Path(folder, "ours.mps"))
            highs = _read_with_highs(Path(folder, "ours.mps"))
            for path in (Path(folder, "model.mps"), Path(folder, "model.lp")):
                highs.writeModel(str(path))
                readers = cp.read, _read_with_highs
                runs = [[seconds_of(read, path) for read in readers] for _ in range(repeats)]
                ours, theirs = map(statistics.median, zip(*runs, strict=True))
                print(
                    f"{name}, {path.suffix}, {path.stat().st_size / 1e6:.0f} MB: {ours:.1f} s, "
                    f"HiGHS {theirs:.1f} s: {ours / theirs:.2f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
