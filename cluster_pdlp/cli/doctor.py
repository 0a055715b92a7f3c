"""The `doctor` command."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from cluster_pdlp.cli.exits import Exit
from cluster_pdlp.cli.flags import LOCATION, json_flag
from cluster_pdlp.cli.output import aligned, check_facts, checks_as_json, print_facts, print_json
from cluster_pdlp.model.options import Options

if TYPE_CHECKING:
    from cluster_pdlp.tools.doctor import Diagnosis
    from cluster_pdlp.tools.gpu_benchmark import GpuBenchmark

_HEADINGS = "nonzeros, step, cuSPARSE, ratio, GB/s, fp64 step, fp64 cuSPARSE, check, packing"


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
@click.option(
    "--benchmark",
    is_flag=True,
    help="Also time this machine's first GPU against cuSPARSE, for a bug report.",
)
@json_flag
def doctor(source: str | None, as_json: bool, benchmark: bool, **options: str | None) -> None:
    """Show versions, devices and a cluster's resources, and check each device against SciPy.

    On a cluster, also measure the latency and the bandwidth from each node to the next. Exits with
    1 if a check fails. Having no GPU is not a failure.

    \b
    cluster-pdlp doctor
    cluster-pdlp doctor --address auto --input s3://bucket/plan --out s3://bucket/jobs
    """
    from cluster_pdlp.tools.doctor import diagnose

    found = diagnose(Options.of(options), source, benchmark)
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
    print_facts(found.versions | dict.fromkeys(found.not_installed, "not installed"))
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
        notes = {"exchanges through": device.exchange, "warning": " ".join(device.warnings)}
        notes["FAILED"] = device.error
        facts = check_facts(device.checks) | {name: text for name, text in notes.items() if text}
        print_facts({f"  {name}": text for name, text in facts.items()})
    if found.benchmark:
        click.echo("\nfor a bug report, paste this:\n")
        click.echo("\n".join(["```", *_report_lines(found, found.benchmark), "```"]))


def _report_lines(found: "Diagnosis", benchmark: "GpuBenchmark") -> Iterator[str]:
    """The versions, the GPUs' verdicts, and the first one's times."""
    yield ", ".join(f"{name} {version}" for name, version in found.versions.items())
    for device in found.devices:
        if device.name.startswith(("cuda", "all")):
            exchange = f", through {device.exchange}" if device.exchange else ""
            yield f"{device.name}: {'passed' if device.passed else 'FAILED'}{exchange}"
    if benchmark.bandwidth:
        yield f"a copy within GPU 0 reads and writes {benchmark.bandwidth:,.0f} GB/s"
    yield "times in µs; cuSPARSE's are for Ax and Aᵀy, to which a step adds the updates"
    table = [["", *_HEADINGS.split(", ")]]
    for each in benchmark.timings:
        ratio = f"{each.step / each.cusparse:.2f}" if each.cusparse else "-"
        in_double = each.step_in_double, each.cusparse_in_double
        others = each.step_bandwidth, *in_double, each.check, each.packing
        figures = [*map(_rounded, (each.nonzeros, each.step, each.cusparse)), ratio]
        table.append([each.name, *figures, *map(_rounded, others)])
    yield from aligned(table, left=1)
    yield from benchmark.notes


def _rounded(figure: float | None) -> str:
    return "-" if figure is None else f"{figure:,.0f}"
