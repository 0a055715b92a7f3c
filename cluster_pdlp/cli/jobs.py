"""The commands for jobs that outlive the command line."""

from typing import Any

import click

from cluster_pdlp.cli.exits import BY_STATUS, Exit
from cluster_pdlp.cli.flags import folder_argument, input_argument, json_flag, solve_flags
from cluster_pdlp.cli.job_output import print_log, print_status, print_statuses
from cluster_pdlp.cli.output import print_summary
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.model.errors import InputError

_timeout = click.option(
    "--timeout",
    type=click.FloatRange(0),
    metavar="SECONDS",
    help="Stop waiting for the job after this many seconds, and exit with 4.",
)


@click.command()
@input_argument
@solve_flags
@json_flag
def submit(source: str, as_json: bool, config: str | None, **options: Any) -> None:
    """Start a solve that outlives this command: on the cluster at --address, or on this machine.

    Submitting again resumes the job.

    \b
    cluster-pdlp submit s3://bucket/plan --address http://head:8265 --out s3://bucket/jobs/plan
    """
    from cluster_pdlp.jobs.submit import submit

    job = submit(source, config=config, **options)
    print_status(status := job.status(), as_json)
    if status.state == "failed":
        job.wait()  # raises the failed job's error


@click.command()
@folder_argument
@json_flag
def status(folder: str, as_json: bool) -> None:
    """Show the job in DIR, or list all jobs below DIR.

    \b
    cluster-pdlp status s3://bucket/jobs
    """
    from cluster_pdlp.jobs.job import statuses_under

    path = StoragePath.of(folder)
    if not path.is_folder():
        raise InputError(f"{path} holds no job: there is no such folder")
    found = list(statuses_under(path))
    if [job.folder for job in found] == [str(path)]:
        if found[0].state == "unknown":
            raise InputError(found[0].error)
        print_status(found[0], as_json)
    else:
        print_statuses(found, as_json)


@click.command()
@folder_argument
@click.option("-f", "--follow", is_flag=True, help="Keep printing new lines until the job ends.")
@click.option(
    "--json", "as_json", is_flag=True, help="Print a JSON object for each line of the log."
)
def logs(folder: str, follow: bool, as_json: bool) -> None:
    """Print the log of the job in DIR.

    \b
    cluster-pdlp logs s3://bucket/jobs/plan --follow
    """
    from cluster_pdlp.jobs.job import Job

    print_log(Job(folder).logs(follow), as_json)


@click.command()
@folder_argument
@_timeout
@json_flag
def wait(folder: str, timeout: float | None, as_json: bool) -> None:
    """Wait for the job in DIR, print its result and exit as `solve` would.

    \b
    cluster-pdlp wait s3://bucket/jobs/plan --timeout 3600
    """
    from cluster_pdlp.jobs.job import Job

    try:
        result = Job(folder).wait(timeout)
    except TimeoutError as error:
        click.echo(str(error), err=True)
        raise SystemExit(Exit.LIMIT) from None
    print_summary(result, as_json)
    raise SystemExit(BY_STATUS[result.status])


@click.command()
@folder_argument
@_timeout
@json_flag
def cancel(folder: str, timeout: float | None, as_json: bool) -> None:
    """Stop the job in DIR, and wait until it has stored its best point and a checkpoint.

    \b
    cluster-pdlp cancel s3://bucket/jobs/plan
    """
    from cluster_pdlp.jobs.job import Job

    try:
        print_status(Job(folder).cancel(timeout), as_json)
    except TimeoutError as error:
        click.echo(f"{error}, and has been asked to stop", err=True)
        raise SystemExit(Exit.LIMIT) from None


COMMANDS = submit, status, logs, wait, cancel
