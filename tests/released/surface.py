"""The public surface of the installed package, as JSON values.

`python -m tests.released.surface` prints it. A release keeps that output as `surface.json` in its
folder of fixtures.
"""

import dataclasses
import enum
import importlib
import inspect
import json
import tempfile
from pathlib import Path

import click
import pyarrow.parquet as pq
from click.testing import CliRunner

import cluster_pdlp as cp
from cluster_pdlp.cli import main

PLUG_INS = {
    "cvxpy": "ClusterPdlp",
    "linopy": "solve",
    "pulp": "ClusterPdlp",
    "pyomo": "ClusterPdlp",
    "scipy": "linprog",
}
EXAMPLE = Path(__file__).parents[2] / "examples/bakeries.mps"
INFEASIBLE = cp.Problem([2, -1], [[1, -1], [1, -1]], [None, 2], [1, None])


def surface():
    return {"python": python_names(), "commands": commands(main), "outputs": outputs()}


def python_names():
    """Each public function, class and member, by its dotted name."""
    found = {name: getattr(cp, name) for name in cp.__all__}
    for library, name in PLUG_INS.items():
        module = importlib.import_module(f"cluster_pdlp.integrations.{library}")
        found[f"integrations.{library}.{name}"] = getattr(module, name)
    described = {}
    for name, value in found.items():
        described[name] = describe(value)
        if inspect.isclass(value):
            described |= {f"{name}.{key}": describe(member) for key, member in members(value)}
    return described


def members(cls):
    """The public members that a class has from this package, and not from another library."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("cluster_pdlp")]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    public = (name for name in names if name[0] != "_" or name in ("__enter__", "__exit__"))
    return [(name, getattr(cls, name, None)) for name in sorted(public)]


def describe(value):
    if isinstance(value, enum.Enum):
        return {"value": value.value}
    if inspect.isclass(value) and issubclass(value, BaseException | enum.Enum):
        builtin = [base for base in value.__mro__[1:] if base.__module__ == "builtins"]
        ours = [base for base in value.__mro__[1:] if base.__name__ in cp.__all__]
        return {"bases": sorted(base.__name__ for base in builtin + ours)}
    if not callable(value):
        return {}
    listed = inspect.signature(value).parameters.values()
    return {"parameters": [spelled(each) for each in listed if not each.name.startswith("_")]}


def spelled(parameter):
    """Such as "tol", "tol=1e-06", "*, tol=1e-06" or "**options"."""
    text = str(parameter.replace(annotation=parameter.empty))
    return f"*, {text}" if parameter.kind is parameter.KEYWORD_ONLY else text


def commands(group, prefix=""):
    """Each command's arguments in order, and its flags with their choices."""
    context, found = click.Context(group), {}
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        if isinstance(command, click.Group):
            found |= commands(command, f"{name} ")
            continue
        options = [each for each in command.params if isinstance(each, click.Option)]
        found[prefix + name] = {
            "arguments": [
                each.human_readable_name for each in command.params if each not in options
            ],
            "flags": {
                flag: []
                if option.is_flag
                else ["takes a value", *getattr(option.type, "choices", ())]
                for option in options
                for flag in option.opts + option.secondary_opts
            },
        }
    return found


def outputs():
    """The keys of printed and stored JSON, the columns of tables, and objects' attributes."""
    with tempfile.TemporaryDirectory() as folder:
        job, proof = Path(folder, "job"), Path(folder, "proof")
        found = {"solve": printed("solve", EXAMPLE, "--out", job, "--iteration-limit", 50)}
        printed("solve", EXAMPLE, "--out", job, "--finish", "crossover")
        cp.solve(INFEASIBLE, out=proof)
        found |= {
            "verify": printed("verify", EXAMPLE, job),
            "inspect": printed("inspect", EXAMPLE, "--shards", 2),
            "status of a prefix": printed("status", folder),
            **{command: printed(command, job) for command in ("status", "wait", "cancel")},
            **{name: json.loads((job / name).read_text()) for name in ("job.json", "result.json")},
            "doctor": {**printed("doctor"), "versions": {}},
            "attributes of a Problem": vars(INFEASIBLE),
            "attributes of a basis": cp.Job(job).wait().basis._asdict(),
        }
        for line in cp.Job(job).logs():
            found.setdefault(f"log: {line['event']}", []).append(line)
        for part in sorted(Path(folder).glob("*/*/*.parquet")):
            found[f"table: {part.parent.name}"] = dict.fromkeys(pq.read_schema(part).names)
    return {name: sorted(set(key_paths(content))) for name, content in found.items()}


def printed(*arguments):
    return json.loads(CliRunner().invoke(main, [*map(str, arguments), "--json"]).stdout)


def key_paths(content, prefix=""):
    if isinstance(content, list):
        for item in content:
            yield from key_paths(item, prefix)
    elif isinstance(content, dict):
        for key, item in content.items():
            yield prefix + key
            yield from key_paths(item, f"{prefix}{key}/")


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
