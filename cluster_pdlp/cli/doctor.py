"""The `doctor` command."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from cluster_pdlp.cli.exits import Exit
from cluster_pdlp.cli.flags import LOCATION, json_flag
from cluster_pdlp.cli.output import check_facts, checks_as_json, print_facts, print_json
from cluster_pdlp.model.options import Options

if TYPE_CHECKING:
    from cluster_pdlp.tools.doctor import Diagnosis


@click.command()
@click.option(
    "--address", metavar="ADDRESS", help="Also examine the Ray or Dask cluster at ADDRESS."
)
@click.option(
    "--input",
    "source",
    metavar="INPUT",
    type=LOCATION,
    help="Also try reading INPUT from each node.",
)
@click.option("--out", metavar="DIR", type=LOCATION, help="Also try writing to DIR from each node.")
@click.option("--ports", metavar="FIRST-LAST", help="Connect the nodes through these TCP ports.")
@json_flag
def doctor(source: str | None, as_json: bool, **options: str | None) -> None:
    """Show versions, devices and a cluster's resources, and check each device against SciPy.

    On a cluster, also measure the latency and the bandwidth from each node to the next. Exits with
    1 if a check fails. Having no GPU is not a failure.

    \b
    cluster-pdlp doctor
    cluster-pdlp doctor --address auto --input s3://bucket/plan --out s3://bucket/jobs
    """
    from cluster_pdlp.tools.doctor import diagnose

    found = diagnose(Options.of(options), source)
    (_print_json if as_json else _print_text)(found)
    raise SystemExit(Exit.OK if found.passed else Exit.FAILURE)


def _print_json(found: "Diagnosis") -> None:
    devices = [
        {**asdict(device), "checks": checks_as_json(device.checks), "passed": device.passed}
        for device in found.devices
    ]
    nodes = [node._asdict() for node in found.nodes]
    print_json({**asdict(found), "nodes": nodes, "devices": devices})


def _print_text(found: "Diagnosis") -> None:
    print_facts(found.versions)
    if found.no_gpu:
        click.echo(f"\ncuda: not available: {found.no_gpu}")
    if found.nodes:
        click.echo("\nthe cluster's nodes")
        for cpus, memory, gpus in found.nodes:
            click.echo(f"  {cpus} CPUs, {memory / 2**30:.1f} GiB, {gpus} GPUs")
    if found.links:
        click.echo("\nthe links between them")
        for link in found.links:
            speed = f"{link.latency:.3g} ms, {link.bandwidth:.3g} Gbit/s"
            click.echo(f"  {link.source} to {link.target}: {speed}")
    if found.storage:
        click.echo("\nstorage")
        for access in found.storage:
            outcome = f"FAILED: {access.error}" if access.error else "ok"
            click.echo(f"  {access.location} from {access.host}: {outcome}")
    for device in found.devices:
        click.secho(f"\n{device.name}", bold=True)
        notes = {"exchanges through": device.exchange, "FAILED": device.error}
        facts = check_facts(device.checks) | {name: text for name, text in notes.items() if text}
        print_facts({f"  {name}": text for name, text in facts.items()})
