"""The stage that takes a loose first-order point to an accurate one, in this process."""

import math
from dataclasses import replace
from functools import partial

from cluster_pdlp.direct.finish import Finisher
from cluster_pdlp.direct.point import Point
from cluster_pdlp.loaded.run import Target
from cluster_pdlp.model.errors import DeclinedError
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Basis, Status
from cluster_pdlp.solver.budget import StageName
from cluster_pdlp.solver.checkpoints import Phase
from cluster_pdlp.solver.outcome import Outcome, Paused
from cluster_pdlp.solver.request import Pauses
from cluster_pdlp.stages.context import SolveContext
from cluster_pdlp.stages.rounds import Rounds

FINISH_STAGES = {"ipm": StageName.INTERIOR_POINT, "crossover": StageName.CROSSOVER}
# The tolerances at which the hybrid paper (arXiv 2603.03150) hands over.
_HAND_OVER = {"ipm": 1e-4, "crossover": 1e-6}
_WITHIN_LIMITS = Status.OPTIMAL, Status.NUMERICAL_ERROR
_TITLES = {"ipm": "The interior-point method", "crossover": "Crossover"}


def target_before_finish(options: Options) -> Target:
    """Where the first iterations stop: at the user's tolerances, or sooner if a finish follows."""
    if options.finish not in FINISH_STAGES:
        return Target(options)
    loosest = _HAND_OVER[options.finish]
    tol, gap_tol = (max(options.tolerances[name], loosest) for name in ("tol", "gap_tol"))
    seconds = math.inf if options.time_limit is None else options.time_limit / 3
    pauses = Pauses(at_seconds=seconds, on_stall=True)
    return Target(replace(options, tol=tol, gap_tol=gap_tol, norm="l2"), pauses)


def run_finish(context: SolveContext, rounds: Rounds, loose: Outcome | Paused) -> Outcome:
    """Improve the `loose` point with the chosen finish, and iterate to the user's tolerances.

    After a good finish those iterations end at their first check.
    """
    within_limits = isinstance(loose, Paused) or loose.status in _WITHIN_LIMITS
    basis = _improve(context) if within_limits else None
    before = context.ledger.spent.iterations
    # A finish that may only have lacked time is tried again when the job is resumed.
    retry_on_resume = (
        context.options.time_limit is not None
        or context.ledger.monitor.interrupted()
        or not within_limits
    )
    phase = Phase.ORIGINAL if retry_on_resume else Phase.FINAL
    outcome = rounds.finish(phase, Target(context.options))
    if basis and (outcome.status != "optimal" or context.ledger.spent.iterations > before):
        context.ledger.warn("The vertex missed the tolerances, so this point has no basis.")
        return outcome
    return replace(outcome, basis=basis)


def _improve(context: SolveContext) -> Basis | None:
    """Give the shards the finish's point, and return any basis. A failure is only a warning."""
    try:
        if context.whole.spare_memory <= 0:
            raise DeclinedError("the problem does not fit in one process")
        if context.options.finish == "crossover":
            return _crossover(context, context.run.point())
        _interior_point(context, context.run.point())
    except (DeclinedError, MemoryError) as error:
        title = _TITLES[context.options.finish]
        cause = str(error) if isinstance(error, DeclinedError) else "it ran out of memory"
        context.ledger.warn(f"{title} gave way to first-order iterations: {cause}.")
    return None


def _crossover(context: SolveContext, start: Point) -> Basis:
    from cluster_pdlp.direct.crossover import crossover  # HiGHS is slow to import

    with context.ledger.timed(StageName.CROSSOVER) as budget:
        problem = context.whole.problem
        vertex, basis, pivots = crossover(problem, start, budget.seconds_left, budget.out_of_time)
        budget.charge(pivots)
    after, before = (context.whole.error(context.options, point) for point in (vertex, start))
    if after >= max(1.0, before):
        raise DeclinedError("its vertex misses the tolerances")
    context.start_from(vertex)
    return basis


def _interior_point(context: SolveContext, start: Point) -> None:
    whole, error_of = context.whole, partial(context.whole.error, context.options)
    if (before := error_of(start)) < 1:
        return
    with context.ledger.timed(StageName.INTERIOR_POINT) as budget:
        finisher = Finisher(whole.problem, error_of, whole.spare_memory, budget.seconds_left)
        found = [finisher.run(start, budget.out_of_time)]
        budget.charge(found[0].iterations)
        if not (found[0].converged or budget.out_of_time()):
            context.ledger.log(
                "the interior-point method failed from its warm start, and starts cold"
            )
            budget.enter(StageName.COLD_INTERIOR_POINT)
            found.append(finisher.run(None, budget.out_of_time))
            budget.charge(found[1].iterations)
    best = min(found, key=lambda iterate: iterate.worst_error)
    if best.point and best.worst_error < before:
        context.start_from(best.point)
    if not (best.converged or budget.out_of_time()):
        raise DeclinedError("it did not converge")
