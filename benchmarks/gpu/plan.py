"""The parts of a run, in order of importance, and the trials of each."""

import re
from functools import partial
from typing import Any, NamedTuple

from benchmarks.gpu import checks, solves, timings
from benchmarks.gpu.models import Model, Size
from benchmarks.gpu.worker import Trial


class Part(NamedTuple):
    weight: float  # in proportion to the time that it is expected to take
    trials: list[Trial]
    by_default: bool = True


def plan(size: Size, real: list[Model], time_limit: float, stand_in: bool) -> dict[str, Part]:
    """The parts for generated models of this `size` and the `real` ones, by name."""
    one = {"time_limit": time_limit}
    two = {"time_limit": time_limit / 2, "shards": 2, "shards_per_gpu": 2}

    def tests(*files: str) -> list[Trial]:
        return [
            Trial(name, partial(checks.gpu_test, file, name))
            for file in files
            for name in checks.gpu_tests_in(file)
            if re.search(size.tests, name)
        ]

    def whole_solves(options: dict[str, Any]) -> list[Trial]:
        thorough, others = [size.lps[0], size.qps[0]], [*real, *size.lps[1:], *size.qps[1:]]
        return [
            Trial(model.name, partial(run, model, options))
            for run, models in [(solves.solve_warm_and_resume, thorough), (solves.solve, others)]
            for model in models
        ]

    timed = [
        Trial("the steps' share", partial(timings.share_of_steps, size)),
        Trial("bandwidth", partial(timings.beside_a_copy, size)),
        *(
            Trial(model.name, partial(timings.beside_cusparse, model, size))
            for model in [*real, *size.samples]
        ),
    ]
    metric = [
        Trial(model.name, partial(timings.with_the_metric, model, size))
        for model in real or size.lps[:1]
    ]
    huge = partial(solves.solve, size.huge, {"time_limit": 12 * time_limit})
    tools = [None] if stand_in else ["memcheck", "racecheck"]
    sanitized = [
        Trial(tool or "short solves", partial(checks.short_solves, tool)) for tool in tools
    ]
    return {
        "doctor": Part(3, [Trial("doctor", checks.self_checks)]),
        "kernels": Part(2, tests("test_kernels.py", "test_factor.py")),
        "solves": Part(3, whole_solves(one)),
        "two-shards": Part(1.5, whole_solves(two)),
        "timings": Part(3, timed),
        "metric": Part(2, metric),
        "sanitizer": Part(1, sanitized),
        "tests": Part(1, tests("test_solves.py", "test_layout.py")),
        "billion": Part(8, [Trial(size.huge.name, huge)], by_default=False),  # as it takes minutes
    }
