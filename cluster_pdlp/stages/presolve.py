"""The stages around presolve: a trial without it, and the iterations on the problem it leaves."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cluster_pdlp.direct.point import Point
from cluster_pdlp.loaded.problem import Loaded
from cluster_pdlp.loaded.run import LoadedRun, Target
from cluster_pdlp.loaded.warm_start import WarmStart
from cluster_pdlp.model.errors import DeclinedError
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.result import INFEASIBLE, Status
from cluster_pdlp.solver.budget import StageName
from cluster_pdlp.solver.checkpoints import Phase
from cluster_pdlp.solver.outcome import Outcome, Paused
from cluster_pdlp.solver.request import Pauses
from cluster_pdlp.stages.context import SolveContext
from cluster_pdlp.stages.resume import Checkpoint
from cluster_pdlp.stages.rounds import Rounds

if TYPE_CHECKING:
    from cluster_pdlp.direct.presolve import Presolve

_MOST_AUTO_NONZEROS = 10_000_000  # presolve can be neither interrupted nor checkpointed
# No size tells how long presolve takes, so `auto` ends it by the clock, after a part of the time.
_SHARE_OF_TIME, _GRACE_SECONDS = 0.5, 2.0
_WORTHWHILE = 0.95  # of the problem's size; `auto` does not start again for less
# The reduced problem's tolerances are relative to other norms, and postsolve can add error.
_TIGHTENING, _TIGHTEST = 0.1, 1e-4
_VERDICTS = {
    Status.PRIMAL_INFEASIBLE: "infeasible",
    Status.DUAL_INFEASIBLE: "infeasible or unbounded",
}


def may_presolve(context: SolveContext) -> bool:
    """Whether the options and the problem's size allow presolve. Warns if they conflict."""
    if context.options.presolve == "auto":
        small = context.header.totals.nonzeros <= _MOST_AUTO_NONZEROS
        return small and context.whole.spare_memory > 0
    if context.options.presolve == "on" and context.whole.spare_memory <= 0:
        context.ledger.warn("Presolve was skipped, as the problem does not fit in one process.")
        return False
    return context.options.presolve == "on"


def run_trial(context: SolveContext, target: Target, rounds: Rounds) -> Outcome | None:
    """Iterate on the user's problem until presolve is due, and return None if it then is.

    That is after a failed probe, or the first round that leaves the end far off, unless the metric
    is on or imminent. With `presolve="on"` it is at once, so the trial only checks the start.
    """
    pauses = Pauses(at_iteration=0) if context.options.presolve == "on" else Pauses()
    outcome = rounds.iterate(context.run, Phase.TRIAL, Target(target.options, pauses), lambda: True)
    return None if isinstance(outcome, Paused) else outcome


def run_presolved(
    context: SolveContext, target: Target, rounds: Rounds, checkpoint: Checkpoint | None
) -> Outcome | None:
    """Presolve, and iterate on the reduced problem from the trial's point or from `checkpoint`.

    None means that the iterations should go on, on the user's problem.
    """
    from cluster_pdlp.direct.presolve import Presolve  # HiGHS is slow to import

    if checkpoint and context.options.presolve == "off":
        context.ledger.warn(
            "Presolve was used after all, as the checkpoint is of the presolved problem."
        )
    required = checkpoint or context.options.presolve == "on"
    try:
        with context.ledger.timed(StageName.PRESOLVE) as budget:
            allowed = np.inf if required else _GRACE_SECONDS + _SHARE_OF_TIME * budget.seconds
            seconds = np.inf if checkpoint else min(allowed, budget.seconds_left)
            presolve = Presolve(context.whole.problem, seconds)
        if checkpoint and not presolve.reduced:
            raise DeclinedError(
                "it no longer gives the checkpoint's problem, so the job starts anew"
            )
        if presolve.verdict:
            return _prove(context, rounds, presolve.verdict)
        if presolve.reduced and (required or _pays(context.whole.problem, presolve.reduced)):
            return _ReducedSolve(context, target, rounds, presolve).run(checkpoint)
    except DeclinedError as error:
        if required:
            context.ledger.warn(f"Presolve was not used: {error}.")
    return None


def _pays(problem: Problem, reduced: Problem) -> bool:
    before, after = (lp.A.nnz + sum(lp.A.shape) for lp in (problem, reduced))
    return after <= _WORTHWHILE * before


def _prove(context: SolveContext, rounds: Rounds, verdict: Status) -> Outcome | None:
    """Look for a certificate of a `verdict` that came without one, and so is no status yet."""
    certified = rounds.tester.certify_verdict() if verdict is Status.PRIMAL_INFEASIBLE else None
    if not (outcome := certified or rounds.try_finish(context.run, stalled=True)):
        context.suspicion = f"Presolve finds the problem {_VERDICTS[verdict]}, but has no proof."
        context.ledger.log(f"presolve says {verdict}; looking for a certificate")
    return outcome


class _ReducedSolve:
    """Iterates on the presolved problem, which is loaded beside the user's own."""

    def __init__(
        self, context: SolveContext, target: Target, rounds: Rounds, presolve: "Presolve"
    ) -> None:
        self._context, self._ledger = context, context.ledger
        self._target = target
        self._rounds = rounds
        self._presolve = presolve
        self._trial_point = context.run.point()

    def run(self, checkpoint: Checkpoint | None) -> Outcome | None:
        """Solve and postsolve. The solve then goes on from the better of two points.

        If that is the trial's and not the postsolved one, the trial goes on where it stopped.
        """
        context = self._context
        run = self._begin_run(checkpoint)
        try:
            found = self._solve(run, checkpoint.label.tightening if checkpoint else 1.0)
        except DeclinedError:
            _unload(run)
            raise
        _unload(run)
        if isinstance(found, Outcome):
            # A ray of the presolved problem cannot be postsolved, so it is only a verdict.
            settled = found is self._rounds.settled
            return found if settled else _prove(context, self._rounds, found.status)
        # The target may be a finish's, and its test blind to what the user's allows.
        passes = context.whole.test.judge(context.options, found).optimal
        if not (passes or self._beats_trial(found)):
            self._ledger.log("presolve did not help, so the iterations go on with the original")
            return None
        context.start_from(found)
        checked = context.test(context.run, Phase.ORIGINAL) if passes else None
        return checked if isinstance(checked, Outcome) else None

    def _begin_run(self, checkpoint: Checkpoint | None) -> LoadedRun:
        context, reduced = self._context, self._presolve.reduced
        assert reduced
        instance = MemoryInstance(reduced, "the presolved problem")
        # A checkpoint must not be lost, and its job has had the room before.
        if not (checkpoint or context.loaded.has_room_beside(instance.header)):
            raise DeclinedError("the shards have no room for a second problem")
        nonzeros, rows, columns = instance.header.totals
        sizes = f"{rows:,} rows, {columns:,} columns and {nonzeros:,} nonzeros"
        self._ledger.log(f"presolve left {sizes}")
        with self._ledger.timed(StageName.PRESOLVE):
            checked = (checkpoint or context.run).checked_iterations
            loaded = Loaded(context.loaded.engine, instance, context.options, checked)
            run = LoadedRun(loaded, self._ledger)
            if not checkpoint:
                run.start_at(WarmStart.at(self._presolve.restrict(self._trial_point)))
        if checkpoint:
            checkpoint.restore(run)
        return run

    def _solve(self, run: LoadedRun, tightening: float) -> Point | Outcome:
        """Return a postsolved point, or else a direct method's outcome or a certificate.

        The tolerances are tightened tenfold while the point misses the user's and improves.
        """
        error_of = partial(self._context.whole.error, self._target.options)

        def lags() -> bool:
            return not self._beats_trial(self._postsolved(run))

        least_error = error_of(self._trial_point)
        while True:
            target = self._target._replace(tightening=tightening)
            outcome = self._rounds.iterate(run, Phase.PRESOLVED, target, leave=lags)
            ended = outcome if isinstance(outcome, Outcome) else None
            if ended and (ended is self._rounds.settled or ended.status in INFEASIBLE):
                return ended
            error = error_of(point := self._postsolved(run))
            optimal = ended and ended.status is Status.OPTIMAL
            if not (optimal and 1 <= error < least_error and tightening >= 2 * _TIGHTEST):
                return point
            least_error, tightening = error, tightening * _TIGHTENING

    def _beats_trial(self, point: Point) -> bool:
        return self._context.whole.test.is_nearer(self._context.options, point, self._trial_point)

    def _postsolved(self, run: LoadedRun) -> Point:
        with self._ledger.timed(StageName.POSTSOLVE):
            return self._presolve.postsolve(run.point())


def _unload(run: LoadedRun) -> None:
    run.close()
    run.loaded.close()
