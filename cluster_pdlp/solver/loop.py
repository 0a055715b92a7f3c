"""The control loop, which takes one run towards one goal with any method."""

from collections.abc import Callable
from enum import Enum, auto

from cluster_pdlp.shard.certificates.rays import Ray
from cluster_pdlp.solver.budget import Budget
from cluster_pdlp.solver.event_log import EventLog
from cluster_pdlp.solver.goals import Goal
from cluster_pdlp.solver.judging.termination import Accuracy, ErrorRatios
from cluster_pdlp.solver.state import RunState


class Ending(Enum):
    """Why the loop has ended, if not with a certificate."""

    REACHED = auto()  # the candidate meets the goal
    DIVERGED = auto()
    HANDED_BACK = auto()  # as the caller has asked
    STOPPED = auto()  # at a limit or for a pause


class ControlLoop:
    """Goes from check to check until it `must_stop`, and calls `between_bursts` on the way."""

    def __init__(
        self,
        budget: Budget,
        log: EventLog,
        must_stop: Callable[[], bool],
        between_bursts: Callable[[], None],
    ) -> None:
        self._budget = budget
        self._log = log
        self._must_stop = must_stop
        self._between_bursts = between_bursts

    def run(self, run: RunState, goal: Goal, until: Callable[[Accuracy], bool]) -> Ending | Ray:
        """Iterate, and after each full check ask `until` whether to hand back."""
        while not self._must_stop():
            full = self._step_to_check(run, goal)
            # The last candidate before a stop is measured too, as it may be the best point.
            finding = goal.examine(run, full) if full or self._must_stop() else None
            if finding and finding.reached:
                return Ending.REACHED
            if not (full and finding):
                self._restart_if_due(run, goal, None)
                continue
            if goal.has_diverged(run, finding):
                return Ending.DIVERGED
            if ray := goal.find_certificate(run, finding):
                return ray
            self._restart_if_due(run, goal, finding.errors)
            if until(finding.accuracy):
                return Ending.HANDED_BACK
        return Ending.STOPPED

    def _step_to_check(self, run: RunState, goal: Goal) -> bool:
        """Step to the next check or to a limit, and return whether this is a full check."""
        self._budget.enter(goal.stage)
        self._log.entered(goal.stage)
        check = run.last_check + run.method.check_interval(run.last_check)
        # A checkpoint may be from a longer interval.
        check = max(int(min(check, goal.last_iteration)), run.iterations + 1)
        steps = self._step_in_bursts(run, goal, self._budget.allowed(check - run.iterations))
        with self._budget.burst(steps):
            run.method.advance_and_record(goal.shards, steps)
        run.iterations += steps
        if run.iterations < check:
            return False
        steps, run.last_check = check - run.last_check, check
        return run.method.record_check(steps, check) or check >= goal.last_iteration

    def _step_in_bursts(self, run: RunState, goal: Goal, steps: int) -> int:
        """Take all but the last burst of `steps`, and return the length of the last.

        Limits and checkpoints are seen to between bursts. Where a burst ends changes no bit.
        """
        self._between_bursts()
        while steps > (burst := self._budget.longest_burst):
            with self._budget.burst(burst):
                run.method.advance(goal.shards, burst)
            run.iterations += burst
            self._between_bursts()
            steps = 1 if self._budget.exhausted() else steps - burst
        return steps

    def _restart_if_due(self, run: RunState, goal: Goal, errors: ErrorRatios | None) -> None:
        at_check = not run.steps_since_check
        if at_check and run.method.restart_if_due(goal.shards, run.iterations, errors):
            self._log.restarted()
