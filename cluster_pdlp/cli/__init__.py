"""The `cluster-pdlp` command."""

import gc

from cluster_pdlp.cli.commands import main


def run() -> None:
    """Run the command line: the entry point of `cluster-pdlp`."""
    try:
        main(prog_name="cluster-pdlp")
    finally:
        gc.freeze()  # saves a third of a second at exit, spent collecting Numba's objects
