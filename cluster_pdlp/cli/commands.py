"""The commands. Each imports only what it needs, which keeps a small solve quick to start."""

from typing import Any

import click

import cluster_pdlp
from cluster_pdlp.cli.exits import BY_STATUS, Commands, Exit
from cluster_pdlp.cli.flags import json_flag, solve_flags
from cluster_pdlp.cli.output import print_inspection, print_summary, print_verdict
from cluster_pdlp.cli.progress import showing_progress
from cluster_pdlp.jobs.inputs import open_instance
from cluster_pdlp.model.errors import StorageError

_input = click.argument("source", metavar="INPUT")


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(cluster_pdlp.__version__)
def main() -> None:
    """Solve linear programs that are too large for one machine.

    Exit codes: 0 optimal, 1 failure, 2 bad input or usage, 3 infeasible or unbounded, 4 limit or
    interrupt.
    """


@main.command()
@_input
@solve_flags
@json_flag
@click.option("--quiet", is_flag=True, help="Show no progress.")
def solve(source: str, as_json: bool, quiet: bool, **options: Any) -> None:
    """Solve the LP in INPUT.

    \b
    cluster-pdlp solve model.mps.gz --tol 1e-8 --out result
    cluster-pdlp solve model.mps.gz --engine ray --shards 4
    """
    try:
        with showing_progress(quiet) as callback:
            result = cluster_pdlp.solve(source, progress=callback, **options)
    except StorageError as error:
        if error.result:
            print_summary(error.result, as_json)
        raise
    print_summary(result, as_json)
    raise SystemExit(BY_STATUS[result.status])


@main.command()
@_input
@click.argument("folder", metavar="DIR")
@json_flag
def verify(source: str, folder: str, as_json: bool) -> None:
    """Check the result in DIR against INPUT, with none of the solver's code.

    Exits with 0 for a proven optimum or certificate, with 1 if a check fails, and with 4 for a sound
    point from a solve that stopped early.
    """
    from cluster_pdlp.jobs.verify import verify

    verdict = verify(open_instance(source), folder)
    print_verdict(verdict, as_json)
    if not verdict.passed:
        raise SystemExit(Exit.FAILURE)
    proven = BY_STATUS[verdict.status] in (Exit.OK, Exit.INFEASIBLE)
    raise SystemExit(Exit.OK if proven else Exit.LIMIT)


@main.command()
@_input
@json_flag
def inspect(source: str, as_json: bool) -> None:
    """Show the sizes and coefficient ranges of INPUT."""
    from cluster_pdlp.jobs.inspection import inspect

    print_inspection(inspect(open_instance(source)), as_json)
