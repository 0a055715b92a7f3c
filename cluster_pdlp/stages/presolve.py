"""The stage that iterates on the presolved problem, and brings its point back."""

import numpy as np

from cluster_pdlp.direct.point import Point, worst_error
from cluster_pdlp.direct.presolve import Presolve
from cluster_pdlp.model.errors import DeclinedError
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.result import INFEASIBLE, Status, Summary
from cluster_pdlp.solver.request import Outcome
from cluster_pdlp.stages.context import Legs
from cluster_pdlp.stages.feasibility_test import Certifier
from cluster_pdlp.stages.order import Aim, Resumption

_WORTHWHILE = 0.95  # of the problem's size; `auto` does not start again for less
# The reduced problem's tolerances are relative to other norms, and postsolve can add error.
_TIGHTENING, _TIGHTEST = 0.1, 1e-4
_ITERATIONS_FOR_A_CERTIFICATE = 30_000

_UNCERTIFIED = {
    Status.PRIMAL_INFEASIBLE: "Presolve proved that no point meets the constraints",
    Status.DUAL_INFEASIBLE: "Presolve proved that the problem is unbounded unless it is infeasible",
}


class PresolveStage:
    """It leaves the shards on the user's problem."""

    def __init__(self, legs: Legs, aim: Aim) -> None:
        self._legs = legs
        self._aim = aim
        self._certifier = Certifier(legs)

    def run(self, trial: Outcome | None, resumption: Resumption | None) -> Outcome:
        """After a paused `trial`, or else to resume."""
        legs = self._legs
        self._start = legs.point(trial) if trial else None
        if resumption and legs.options.presolve == "off":
            legs.note("Presolve was used after all, as the checkpoint is of the presolved problem.")
        insist = resumption or legs.options.presolve == "on"
        try:
            with legs.here("presolve") as budget:
                presolve = Presolve(legs.problem, np.inf if resumption else budget.seconds_left)
            if presolve.verdict:
                return self._disproved(presolve.verdict)
            if presolve.reduced and (insist or _pays(legs.problem, presolve.reduced)):
                self._load_reduced(presolve, resumption)
                return self._on_reduced(
                    presolve, resumption.label.tightening if resumption else 1.0
                )
        except DeclinedError as error:
            if insist:
                legs.note(f"Presolve was not used: {error}.")
            if legs.instance is not legs.original:
                self._return_to_original(self._start)
        return self.on_original()

    def on_original(self) -> Outcome:
        return self._certifier.run_leg("original", self._aim.options, **self._aim.pauses)

    def _load_reduced(self, presolve: Presolve, resumption: Resumption | None) -> None:
        assert presolve.reduced
        legs, A = self._legs, presolve.reduced.A
        legs.say(
            f"presolve left {A.shape[0]:,} rows, {A.shape[1]:,} columns and {A.nnz:,} nonzeros"
        )
        with legs.here("presolve"):
            legs.load(MemoryInstance(presolve.reduced, "the presolved problem"))
            if self._start:
                legs.start_from(presolve.restrict(self._start))
        if resumption:
            resumption.restore(legs)

    def _on_reduced(self, presolve: Presolve, tightening: float) -> Outcome:
        legs, options, start = self._legs, self._aim.options, self._start
        while True:
            outcome = self._certifier.run_leg("presolved", options, tightening, **self._aim.pauses)
            if legs.instance is legs.original:  # with a certificate
                return outcome
            if (status := outcome.summary.status) in INFEASIBLE:
                self._return_to_original(start)
                primal = status is Status.PRIMAL_INFEASIBLE
                return (primal and self._certifier.after_verdict()) or self.on_original()
            with legs.here("postsolve"):
                point = presolve.postsolve(legs.point(outcome))
                error = worst_error(legs.problem, options, point)
            if status != "optimal" or error < 1 or tightening < 2 * _TIGHTEST:
                break
            tightening *= _TIGHTENING
        worse = status != "optimal" and start and worst_error(legs.problem, options, start) < error
        self._return_to_original(start if worse else point)
        if outcome.paused:
            return legs.run("original", options, pause_at_iteration=0)
        return self.on_original()

    def _return_to_original(self, point: Point | None) -> None:
        with self._legs.here("postsolve"):
            self._legs.load(self._legs.original)
            if point:
                self._legs.start_from(point)

    def _disproved(self, verdict: Status) -> Outcome:
        """Presolve leaves no certificate, so look for one for a while."""
        legs = self._legs
        legs.say(f"presolve says {verdict}; looking for a certificate")
        primal = verdict is Status.PRIMAL_INFEASIBLE
        if primal and (found := self._certifier.after_verdict()):
            return found
        limit = legs.spent.iterations + _ITERATIONS_FOR_A_CERTIFICATE
        outcome = legs.run("trial", legs.options, pause_at_iteration=limit)
        if outcome.summary.status in (*INFEASIBLE, Status.OPTIMAL, Status.INTERRUPTED):
            return outcome
        feasible = self._certifier.feasible or (legs.state and legs.state.feasible)
        with legs.here("presolve"):
            if (primal and feasible) or Presolve(legs.problem, np.inf, True).verdict != verdict:
                raise DeclinedError(f"its verdict, {verdict}, rests on rounding errors")
        message = f"{_UNCERTIFIED[verdict]}, without a certificate: none was found in time."
        return Outcome(Summary(status=verdict, message=message), legs.spent, legs.checkpoints)


def _pays(problem: Problem, reduced: Problem) -> bool:
    before, after = (own.A.nnz + sum(own.A.shape) for own in (problem, reduced))
    return after <= _WORTHWHILE * before
