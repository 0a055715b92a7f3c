"""Generated instances of a chosen size, which are deleted afterwards."""

import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from cluster_pdlp.generators import FAMILIES
from cluster_pdlp.tools.convert import generate
from cluster_pdlp.tools.gpu_benchmark import SAMPLES

GIB = 1 << 30
DISK_BYTES_PER_NONZERO = 12

# Each family's parameters, by the rough count of nonzeros that they give.
SIZES = {
    "tiny": {name: {"preset": "tiny"} for name in FAMILIES},
    "small": {name: {"preset": "small"} for name in FAMILIES},
    "1e7": SAMPLES,
    "1e8": {
        "supply-chain": {"preset": "medium"},
        "heat-source": {"preset": "medium", "grid": 232},
        "production-inventory": {"factories": 50, "periods": 218},
    },
}
family_flag = click.option(
    "--family", "names", type=click.Choice(SIZES["1e8"]), multiple=True, default=list(SIZES["1e8"])
)


def size_flag(default: str) -> Callable:
    text = "Of the generated LPs: a preset, or about so many nonzeros."
    return click.option(
        "--size", type=click.Choice(SIZES), default=default, show_default=True, help=text
    )


@contextmanager
def generated(name: str, parameters: dict) -> Iterator[Path]:
    family = FAMILIES[name].of(**parameters)
    with tempfile.TemporaryDirectory(prefix="cluster-pdlp-") as folder:
        need, free = DISK_BYTES_PER_NONZERO * family.sizes.nonzeros, shutil.disk_usage(folder).free
        if free < need:
            raise click.ClickException(f"{folder} needs {need / GIB:.0f} GiB free; set TMPDIR")
        started = time.perf_counter()
        generate(family, name, Path(folder, "lp"))
        stored = sum(file.stat().st_size for file in Path(folder).rglob("*.parquet"))
        seconds = time.perf_counter() - started
        print(
            f"{name}: {family.sizes}, {stored / GIB:.2f} GiB, made in {seconds:.0f} s", flush=True
        )
        yield Path(folder, "lp")
