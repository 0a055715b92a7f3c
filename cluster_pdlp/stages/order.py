"""The order of a solve's stages: presolve, first-order iterations and a finish.

Each hands on a point of the user's problem, and the last leg checks that on the shards.
"""

import math
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, Protocol

from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import INFEASIBLE, Status, Summary
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.budget import Spent
from cluster_pdlp.solver.request import Outcome
from cluster_pdlp.solver.state import Label
from cluster_pdlp.stages.context import Legs

# The tolerances at which the hybrid paper (arXiv 2603.03150) hands over.
_HAND_OVER = {"ipm": 1e-4, "crossover": 1e-6}
FINISH_STAGES = {"ipm": "interior point", "crossover": "crossover"}
# Presolve costs some thousands of iterations, and the learned steps, so `auto` tries these first.
TRIAL_ITERATIONS = 10_000
_MOST_AUTO_NONZEROS = 10_000_000  # it can be neither interrupted nor checkpointed


class Resumption(Protocol):
    @property
    def label(self) -> Label: ...

    @property
    def spent(self) -> Spent: ...

    def restore(self, legs: Legs) -> None:
        """Onto shards that have loaded the problem of its stage."""


@dataclass(frozen=True)
class Aim:
    """Where the first-order method stops, before any finish."""

    options: Options
    pauses: dict[str, Any]

    @classmethod
    def of(cls, options: Options) -> "Aim":
        if options.finish == "none":
            return cls(options, {})
        tol, gap_tol = (
            max(options.tolerances[n], _HAND_OVER[options.finish]) for n in ("tol", "gap_tol")
        )
        seconds = math.inf if options.time_limit is None else options.time_limit / 3
        pauses = {"pause_on_stall": True, "pause_at_seconds": seconds}
        return cls(replace(options, tol=tol, gap_tol=gap_tol, norm="l2"), pauses)


def run_stages(legs: Legs, resumption: Resumption | None) -> Outcome:
    if crossed := _crossed_bounds(legs):
        return Outcome(crossed, legs.spent, legs.checkpoints)
    stage = resumption.label.stage if resumption else "trial"
    if resumption:
        legs.spent = resumption.spent
        if stage != "presolved":
            resumption.restore(legs)
    finishing = legs.options.finish != "none"
    tried = {own.name for own in legs.spent.stages}
    if stage == "original" and "presolve" not in tried:
        stage = "trial"
    if stage == "final":
        if not finishing or FINISH_STAGES[legs.options.finish] in tried:
            return _noted(legs, legs.run("final", legs.options))
        stage = "original"
    outcome = _first_order(legs, stage, resumption)
    if finishing and outcome.summary.status not in INFEASIBLE:
        outcome = _finish(legs, outcome)
    return _noted(legs, outcome)


def _first_order(legs: Legs, stage: str, resumption: Resumption | None) -> Outcome:
    aim, trial = Aim.of(legs.options), None
    if stage != "presolved" and not _wants_presolve(legs):
        return legs.run("original", aim.options, **aim.pauses)
    if stage == "trial":
        length = TRIAL_ITERATIONS if legs.options.presolve == "auto" else 0
        trial = legs.run("trial", aim.options, pause_at_iteration=length)
        if not trial.paused:
            return trial
    from cluster_pdlp.stages.presolve import PresolveStage  # HiGHS is slow to import

    presolving = PresolveStage(legs, aim)
    if stage == "original":
        return presolving.on_original()
    return presolving.run(trial, None if trial else resumption)


def _wants_presolve(legs: Legs) -> bool:
    if legs.options.presolve == "auto":
        return legs.original.header.nonzeros <= _MOST_AUTO_NONZEROS and legs.spare_memory > 0
    if legs.options.presolve == "on" and legs.spare_memory <= 0:
        legs.note("Presolve was skipped, as the problem does not fit in one process.")
        return False
    return legs.options.presolve == "on"


def _finish(legs: Legs, loose: Outcome) -> Outcome:
    from cluster_pdlp.stages.finish import finish

    in_time = loose.paused or loose.summary.status in (Status.OPTIMAL, Status.NUMERICAL_ERROR)
    basis = finish(legs, loose) if in_time else None
    before = legs.spent.iterations
    # A finish that may only have lacked time is tried again when the job is resumed.
    hurried = legs.options.time_limit is not None or legs.monitor.interrupted() or not in_time
    outcome = legs.run("original" if hurried else "final", legs.options)
    if basis and (outcome.summary.status != "optimal" or legs.spent.iterations > before):
        legs.note("The vertex missed the tolerances, so this point has no basis.")
        return outcome
    return replace(outcome, basis=basis)


def _noted(legs: Legs, outcome: Outcome) -> Outcome:
    summary = replace(
        outcome.summary,
        message=" ".join([outcome.summary.message, *legs.notes]),
        iterations=legs.spent.iterations,
        solve_seconds=legs.spent.seconds,
        stages=legs.spent.stages,
    )
    return replace(outcome, summary=summary)


def _crossed_bounds(legs: Legs) -> Summary | None:
    crossed = min(chain.from_iterable(legs.shards.run(Shard.crossed_bounds)), default=None)
    if crossed is None:
        return None
    message = (
        f"The lower bound {crossed.lower!r} of {legs.original.label(crossed.kind, crossed.number)} "
        f"exceeds its upper bound {crossed.upper!r}."
    )
    return Summary(status=Status.PRIMAL_INFEASIBLE, message=message)
