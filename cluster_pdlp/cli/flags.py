"""The flags that several commands share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from cluster_pdlp.model.options import SPECS, Options, Spec

Command = TypeVar("Command", bound=Callable[..., Any])

LOCATION = click.Path(readable=False)  # any string, which a shell completes as a path

input_argument = click.argument("source", metavar="INPUT", type=LOCATION)
folder_argument = click.argument("folder", metavar="DIR", type=LOCATION)
json_flag = click.option(
    "--json", "as_json", is_flag=True, help="Print the output as one JSON object."
)


def solve_flags(command: Command) -> Command:
    """Give `command` a flag for every option, and --config.

    A flag that is not given is None, so that the config file's value applies.
    """
    for name, spec in reversed(SPECS.items()):
        if spec.kind is bool:
            command = click.option("/".join(_switches(name)), default=None, help=_help(name))(
                command
            )
            continue
        command = click.option(
            flag(name),
            type=_click_type(spec),
            metavar=None if spec.choices else spec.placeholder,
            help=_help(name),
        )(command)
    text = "Read options from a TOML file."
    return click.option("--config", metavar="FILE", type=LOCATION, help=text)(command)


def flag(option: str) -> str:
    """Spell an option as a flag: `time_limit` becomes `--time-limit`."""
    return f"--{option.replace('_', '-')}"


def _switches(option: str) -> tuple[str, str]:
    return flag(option), flag(f"no_{option}")


def _click_type(spec: Spec) -> Any:
    if spec.choices:
        return click.Choice(spec.choices)
    if spec.placeholder == "DIR":
        return LOCATION
    # A count may be written 1e6, and `Options` checks that it is whole.
    return float if spec.kind in (int, float) else str


def reference_table() -> str:
    """Generate the Markdown table of options in docs/options.md."""
    lines = ["| keyword and TOML key | flag | meaning |", "|---|---|---|"]
    for name, spec in SPECS.items():
        value = " or ".join(spec.choices) or spec.placeholder
        usage = "`, `".join(_switches(name)) if spec.kind is bool else f"{flag(name)} {value}"
        lines.append(f"| `{name}` | `{usage}` | {_help(name)} |")
    return "\n".join(lines)


def _help(name: str) -> str:
    default = getattr(Options, name)
    if isinstance(default, bool):
        default = "on" if default else "off"
    return SPECS[name].help if default is None else f"{SPECS[name].help} Default: {default}."
