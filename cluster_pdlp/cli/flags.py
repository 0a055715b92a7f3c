"""The flags that several commands share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from cluster_pdlp.model.options import SPECS, Options, Spec

Command = TypeVar("Command", bound=Callable[..., Any])

json_flag = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def solve_flags(command: Command) -> Command:
    """A flag for every option. One that is not given is None, so that the config file counts."""
    for name, spec in reversed(SPECS.items()):
        command = click.option(
            flag(name),
            type=_click_type(spec),
            metavar=None if spec.choices else spec.placeholder,
            help=_help(name),
        )(command)
    return click.option("--config", metavar="FILE", help="Read options from a TOML file.")(command)


def flag(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def _click_type(spec: Spec) -> Any:
    if spec.choices:
        return click.Choice(spec.choices)
    # A count may be written 1e6, and `Options` checks that it is whole.
    return float if spec.kind in (int, float) else str


def reference_table() -> str:
    """The table of docs/options.md."""
    lines = ["| keyword and TOML key | flag | meaning |", "|---|---|---|"]
    for name, spec in SPECS.items():
        value = " or ".join(spec.choices) or spec.placeholder
        lines.append(f"| `{name}` | `{flag(name)} {value}` | {_help(name)} |")
    return "\n".join(lines)


def _help(name: str) -> str:
    default = getattr(Options, name)
    return SPECS[name].help if default is None else f"{SPECS[name].help} Default: {default}."
