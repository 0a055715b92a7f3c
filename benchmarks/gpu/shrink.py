"""Copy the models in SOURCE to TARGET, with their Parquet files made small enough to carry."""

import shutil
from pathlib import Path

import click
import pyarrow as pa
import pyarrow.parquet as pq


@click.command(help=__doc__)
@click.argument("source", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("target", type=click.Path(path_type=Path))
def main(source: Path, target: Path) -> None:
    if target.exists():
        raise click.UsageError(f"{target} exists; choose a new name, or delete it")
    shutil.copytree(source, target)
    for file in target.rglob("*.parquet"):
        table = pq.ParquetFile(file).read()
        numbers = [field.name for field in table.schema if pa.types.is_integer(field.type)]
        pq.write_table(
            table,
            file,
            compression="zstd",
            compression_level=9,
            use_dictionary=[name for name in table.column_names if name not in numbers],
            column_encoding=dict.fromkeys(numbers, "DELTA_BINARY_PACKED"),
        )
    size = sum(file.stat().st_size for file in target.rglob("*") if file.is_file())
    print(f"{target} has {size / 2**20:.1f} MiB")


if __name__ == "__main__":
    main()
