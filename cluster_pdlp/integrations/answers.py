"""A solve, in the terms that modelling libraries share."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from enum import Enum, auto
from typing import Any, NamedTuple, TextIO

import numpy as np

from cluster_pdlp.jobs.solve import solve
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.result import Progress, Result, Status

_SECONDS_BETWEEN_LINES = 2.0


class Ending(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    INFEASIBLE_OR_UNBOUNDED = auto()
    ITERATION_LIMIT = auto()
    TIME_LIMIT = auto()
    INTERRUPTED = auto()
    NUMERICAL_ERROR = auto()


class Answer(NamedTuple):
    ending: Ending
    result: Result


def answer(problem: Problem, options: Mapping[str, Any], *logs: TextIO) -> Answer:
    """Progress is written to `logs`."""
    if logs:
        options = {"progress": _Printer(logs), **options}
    result = solve(problem, **options)
    for log in logs:
        print(f"cluster-pdlp: {result.status}. {result.message}", file=log)
    if result.status is Status.DUAL_INFEASIBLE:
        return Answer(_unbounded_if_feasible(problem, options, result), result)
    infeasible = result.status is Status.PRIMAL_INFEASIBLE
    return Answer(Ending.INFEASIBLE if infeasible else Ending[result.status.name], result)


def standard_output(wanted: bool) -> list[TextIO]:
    return [sys.stdout] if wanted else []


def _unbounded_if_feasible(problem: Problem, options: Mapping[str, Any], first: Result) -> Ending:
    """A ray alone does not prove that a problem is unbounded."""
    given = {name: value for name, value in options.items() if name not in ("config", "progress")}
    chosen = Options.of(given, options.get("config"))
    chosen = replace(
        chosen,
        out=None,
        warm_start=None,
        finish="none",
        time_limit=chosen.time_limit and max(0.0, chosen.time_limit - first.solve_seconds),
        iteration_limit=chosen.iteration_limit
        and max(0, chosen.iteration_limit - first.iterations),
    )
    without_costs = Problem(**{**vars(problem), "c": np.zeros_like(problem.c)})
    endings = {Status.OPTIMAL: Ending.UNBOUNDED, Status.PRIMAL_INFEASIBLE: Ending.INFEASIBLE}
    return endings.get(solve(without_costs, **vars(chosen)).status, Ending.INFEASIBLE_OR_UNBOUNDED)


class _Printer:
    def __init__(self, logs: tuple[TextIO, ...]) -> None:
        self._logs, self._due = logs, 0.0

    def __call__(self, progress: Progress) -> None:
        if progress.seconds >= self._due:
            self._due = progress.seconds + _SECONDS_BETWEEN_LINES
            for log in self._logs:
                print(progress, file=log, flush=True)
