"""`generate`, with a subcommand for each family and a flag for each of its parameters."""

import dataclasses
from typing import Any

import click

from cluster_pdlp.cli.flags import LOCATION, flag, switches


class Generate(click.Group):
    """The group of `generate`, which imports the families only when it is used."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        from cluster_pdlp.generators import FAMILIES

        return list(FAMILIES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        from cluster_pdlp.generators import FAMILIES
        from cluster_pdlp.tools.convert import generate

        if (kind := FAMILIES.get(cmd_name)) is None:
            ctx.fail(f"No such family {cmd_name!r}; choose from {', '.join(FAMILIES)}.")

        def write(output: str, preset: str, **parameters: Any) -> None:
            family = kind.of(preset, **parameters)
            generate(family, cmd_name, output)
            rows, columns, nonzeros = family.sizes
            click.echo(f"{output}: {rows:,} rows, {columns:,} columns, {nonzeros:,} nonzeros")

        presets = click.Choice(list(kind.PRESETS))
        flags = [
            click.Argument(["output"], type=LOCATION),
            click.Option(
                ["--preset"],
                type=presets,
                default="small",
                show_default=True,
                help="The set of parameter values to start from. Other flags override them.",
            ),
            *map(_parameter_flag, dataclasses.fields(kind)),
        ]
        summary = (kind.__doc__ or "").partition("\n")[0]
        return click.Command(cmd_name, callback=write, params=flags, help=summary)


def _parameter_flag(field: dataclasses.Field[Any]) -> click.Option:
    """Make a family parameter's flag. It is None if not given, so the preset's value applies."""
    name, text = flag(field.name), field.metadata["help"]
    if field.type is bool:
        return click.Option(["/".join(switches(field.name))], default=None, help=text)
    if field.type in (int, float):  # a count may be written 1e6
        return click.Option([name], type=float, metavar="N", help=text)
    return click.Option([name], help=text)
