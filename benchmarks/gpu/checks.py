"""The trials that other programs make: `doctor`, the GPU tests, and NVIDIA's compute-sanitizer."""

import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks.gpu.findings import Finding, Outcome, Report, passed_if
from cluster_pdlp.jit import COMPILE_TIMER
from cluster_pdlp.kernels.cuda.installation import cuda_versions, gpu_names
from cluster_pdlp.model.options import Options
from cluster_pdlp.tools.doctor import diagnose

ROOT = Path(__file__).parents[2]
_SANITIZER = "compute-sanitizer"


def self_checks(report: Report) -> None:
    report(Finding(gpu_names()[0], Outcome.PASSED, cuda_versions()))  # before anything can crash
    found = diagnose(Options())
    report(Finding("packages", Outcome.PASSED, found.versions | {"missing": found.not_installed}))
    for device in found.devices:
        figures = {check.name: check.value for check in device.checks} | {
            "warnings": device.warnings
        }
        report(Finding(device.name, passed_if(device.passed), figures, device.error or ""))
    report(Finding("compiling so far", Outcome.PASSED, {"seconds": COMPILE_TIMER.seconds()}))


class _Reporter:
    """A plug-in for pytest that reports each test as it ends."""

    def __init__(self, report: Report) -> None:
        self._report = report

    def pytest_runtest_logreport(self, report: Any) -> None:
        if report.when == "call" or not report.passed:
            name, outcome = report.nodeid.rpartition("::")[2], Outcome(report.outcome)
            detail = report.longrepr[2] if report.skipped else report.longreprtext
            self._report(Finding(name, outcome, detail=detail))


def gpu_tests(file: str, chosen: str, report: Report) -> None:
    """Run the tests in `file` that are for a real GPU, and that the expression `chosen` matches."""
    import pytest

    flags = ["-m", "gpu", "-k", chosen, "-q", "--tb=short", "-p", "no:cacheprovider"]
    code = pytest.main([*flags, str(ROOT / "tests/gpu" / file)], [_Reporter(report)])
    if code not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
        raise RuntimeError(f"pytest ended with {code!r}")


def short_solves(tool: str | None, report: Report) -> None:
    """Run short solves, under this tool of compute-sanitizer if one is given."""
    command = [sys.executable, "-m", "benchmarks.gpu.short_solves"]
    if tool and not shutil.which(_SANITIZER):
        report(Finding(tool, Outcome.SKIPPED, detail=f"{_SANITIZER} is not on the path"))
        return
    if tool:  # CuPy raises the errors of CUDA's calls by itself, and expects some
        command[:0] = (
            _SANITIZER,
            "--tool",
            tool,
            "--error-exitcode",
            "1",
            "--report-api-errors",
            "no",
        )
    run = subprocess.run(
        command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    report(Finding(tool or "no sanitizer", passed_if(run.returncode == 0), detail=run.stdout))
