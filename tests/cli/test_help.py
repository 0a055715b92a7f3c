"""Help, its examples, and shell completion."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from cluster_pdlp.cli.commands import main


def parse(arguments):
    """As the command line would, without running anything."""
    command, context = main, None
    while hasattr(command, "get_command"):
        context = command.make_context(command.name, arguments[:1], context)
        command, arguments = command.get_command(context, arguments[0]), arguments[1:]
    return command.make_context(command.name, arguments, context).command


@pytest.mark.parametrize("name", main.commands)
def test_each_command_has_examples_that_parse(name):
    text = CliRunner().invoke(main, [name, "--help"]).stdout
    examples = re.findall(rf"cluster-pdlp ({name}\b[^>)\n]*)", text)
    assert examples
    for example in examples:
        parse(shlex.split(example))


def test_completion_in_bash():
    script = """
        eval "$(cluster-pdlp completion bash)"
        COMP_WORDS=(cluster-pdlp solve model.mps --engine d) COMP_CWORD=4
        _cluster_pdlp_completion cluster-pdlp
        echo "${COMPREPLY[@]}"
    """
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    assert subprocess.check_output(["bash", "-c", script], env=environment, text=True) == "dask\n"
