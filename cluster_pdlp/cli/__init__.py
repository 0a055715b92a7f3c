"""The `cluster-pdlp` command."""

import gc

from cluster_pdlp.cli.commands import main


def run() -> None:
    try:
        main(prog_name="cluster-pdlp")
    finally:
        gc.freeze()  # or the exit spends a third of a second collecting Numba's objects
