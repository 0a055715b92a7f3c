"""Looking at a job's folder, and at processes that work on it."""

import subprocess
import sys
import textwrap
import time

import cluster_pdlp as cp
from cluster_pdlp.formats.inputs import open_instance
from cluster_pdlp.tools.verify import verify
from tests.conftest import ROOT

COMMAND = [sys.executable, "-m", "cluster_pdlp"]


def events(job, kind):
    return [line for line in cp.Job(job).logs() if line["event"] == kind]


def assert_verified_optimum(problem, job):
    verdict = verify(open_instance(problem), job)
    assert (verdict.status, verdict.passed) == ("optimal", True)


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


def script(code, *arguments):
    """Start `code`, in which `job` is the first argument."""
    preamble = "import os, signal, sys\nimport cluster_pdlp as cp\njob = sys.argv[1]\n"
    command = [sys.executable, "-c", preamble + textwrap.dedent(code), *map(str, arguments)]
    return subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True)
