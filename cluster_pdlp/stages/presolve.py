"""The stages around presolve: a trial without it, and the iterations on the problem it leaves."""

from typing import TYPE_CHECKING

import numpy as np

from cluster_pdlp.direct.point import Point, worst_error
from cluster_pdlp.model.errors import DeclinedError
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.result import INFEASIBLE, Status, Summary
from cluster_pdlp.solver.budget import StageName
from cluster_pdlp.solver.checkpoints import Phase
from cluster_pdlp.solver.request import Outcome, Pauses
from cluster_pdlp.stages.context import SolveContext, Target
from cluster_pdlp.stages.feasibility_test import FeasibilityTester
from cluster_pdlp.stages.resume import Checkpoint

if TYPE_CHECKING:
    from cluster_pdlp.direct.presolve import Presolve

# Presolve costs some thousands of iterations, and the learned steps, so `auto` tries these first.
TRIAL_ITERATIONS = 10_000
_MOST_AUTO_NONZEROS = 10_000_000  # presolve can be neither interrupted nor checkpointed
_WORTHWHILE = 0.95  # of the problem's size; `auto` does not start again for less
# The reduced problem's tolerances are relative to other norms, and postsolve can add error.
_TIGHTENING, _TIGHTEST = 0.1, 1e-4
_ITERATIONS_FOR_A_CERTIFICATE = 30_000
_UNCERTIFIED = {
    Status.PRIMAL_INFEASIBLE: "Presolve proved that no point meets the constraints",
    Status.DUAL_INFEASIBLE: "Presolve proved that the problem is unbounded unless it is infeasible",
}


def may_presolve(context: SolveContext) -> bool:
    """Whether the options and the problem's size allow presolve. Warns if they conflict."""
    if context.options.presolve == "auto":
        return context.original.header.nonzeros <= _MOST_AUTO_NONZEROS and context.spare_memory > 0
    if context.options.presolve == "on" and context.spare_memory <= 0:
        context.warn("Presolve was skipped, as the problem does not fit in one process.")
        return False
    return context.options.presolve == "on"


def run_trial(context: SolveContext, target: Target) -> Outcome | None:
    """Iterate on the user's problem until presolve is due, and return None if it then is.

    With `presolve="on"` that is at once, so the trial only checks the starting point.
    """
    length = TRIAL_ITERATIONS if context.options.presolve == "auto" else 0
    outcome = context.iterate(Phase.TRIAL, Target(target.options, Pauses(at_iteration=length)))
    return None if outcome.paused else outcome


def run_presolved(
    context: SolveContext, target: Target, tester: FeasibilityTester, checkpoint: Checkpoint | None
) -> Outcome | None:
    """Presolve, and iterate on the reduced problem from the trial's point or from `checkpoint`.

    The shards end on the user's problem. None means that the iterations should go on there.
    """
    from cluster_pdlp.direct.presolve import Presolve  # HiGHS is slow to import

    start = None if checkpoint else context.point()
    if checkpoint and context.options.presolve == "off":
        context.warn("Presolve was used after all, as the checkpoint is of the presolved problem.")
    required = checkpoint or context.options.presolve == "on"
    try:
        with context.timed(StageName.PRESOLVE) as budget:
            presolve = Presolve(
                context.whole_problem, np.inf if checkpoint else budget.seconds_left
            )
        if presolve.verdict:
            return _confirm_verdict(context, tester, presolve.verdict)
        if presolve.reduced and (required or _pays(context.whole_problem, presolve.reduced)):
            _load_reduced(context, presolve, start)
            if checkpoint:
                checkpoint.restore(context)
            tightening = checkpoint.label.tightening if checkpoint else 1.0
            return _solve_reduced(context, target, tester, presolve, start, tightening)
    except DeclinedError as error:
        if required:
            context.warn(f"Presolve was not used: {error}.")
        if context.loaded is not context.original:
            _load_original(context, start)
    return None


def _pays(problem: Problem, reduced: Problem) -> bool:
    before, after = (lp.A.nnz + sum(lp.A.shape) for lp in (problem, reduced))
    return after <= _WORTHWHILE * before


def _load_reduced(context: SolveContext, presolve: "Presolve", start: Point | None) -> None:
    assert presolve.reduced
    A = presolve.reduced.A
    context.log(f"presolve left {A.shape[0]:,} rows, {A.shape[1]:,} columns and {A.nnz:,} nonzeros")
    with context.timed(StageName.PRESOLVE):
        context.load(MemoryInstance(presolve.reduced, "the presolved problem"))
        if start:
            context.start_from(presolve.restrict(start))


def _load_original(context: SolveContext, start: Point | None) -> None:
    with context.timed(StageName.POSTSOLVE):
        context.load(context.original)
        if start:
            context.start_from(start)


def _solve_reduced(
    context: SolveContext,
    target: Target,
    tester: FeasibilityTester,
    presolve: "Presolve",
    start: Point | None,
    tightening: float,
) -> Outcome | None:
    """Solve and postsolve, with ten times tighter tolerances while the point misses the user's.

    The shards end on the user's problem. None means that the iterations should go on there.
    """
    problem, options = context.whole_problem, target.options
    while True:
        outcome = tester.iterate(Phase.PRESOLVED, target, tightening)
        if context.loaded is context.original:  # the tester has found a certificate there
            return outcome
        if (status := outcome.summary.status) in INFEASIBLE:
            _load_original(context, start)  # a ray of the reduced problem cannot be postsolved
            return tester.certify_verdict() if status is Status.PRIMAL_INFEASIBLE else None
        with context.timed(StageName.POSTSOLVE):
            point = presolve.postsolve(context.point())
            error = worst_error(problem, options, point)
        if status is not Status.OPTIMAL or error < 1 or tightening < 2 * _TIGHTEST:
            break
        tightening *= _TIGHTENING
    worse = status is not Status.OPTIMAL and start and worst_error(problem, options, start) < error
    _load_original(context, start if worse else point)
    if outcome.paused:  # for a finish, so the point is only measured
        return context.iterate(Phase.ORIGINAL, Target(options, Pauses(at_iteration=0)))
    return None


def _confirm_verdict(context: SolveContext, tester: FeasibilityTester, verdict: Status) -> Outcome:
    """Look for a certificate of presolve's `verdict`, which comes without one.

    If none is found, the verdict stands only if presolve repeats it with wider tolerances.
    """
    from cluster_pdlp.direct.presolve import Presolve

    context.log(f"presolve says {verdict}; looking for a certificate")
    primal = verdict is Status.PRIMAL_INFEASIBLE
    if primal and (certified := tester.certify_verdict()):
        return certified
    pauses = Pauses(at_iteration=context.spent.iterations + _ITERATIONS_FOR_A_CERTIFICATE)
    outcome = context.iterate(Phase.TRIAL, Target(context.options, pauses))
    if outcome.summary.status in (*INFEASIBLE, Status.OPTIMAL, Status.INTERRUPTED):
        return outcome
    feasible = tester.found_feasible or (context.state and context.state.feasible)
    with context.timed(StageName.PRESOLVE):
        refuted = primal and feasible
        if refuted or Presolve(context.whole_problem, np.inf, lenient=True).verdict != verdict:
            raise DeclinedError(f"its verdict, {verdict}, rests on rounding errors")
    message = f"{_UNCERTIFIED[verdict]}, without a certificate: none was found in time."
    return Outcome(Summary(status=verdict, message=message))
