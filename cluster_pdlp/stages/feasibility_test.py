"""The stage that settles, in this process, whether a problem that looks infeasible is."""

from functools import cached_property
from typing import Any

from cluster_pdlp.direct.farkas import FeasibilityTest
from cluster_pdlp.direct.point import sense_of
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Status, Summary
from cluster_pdlp.shard.rays import Origin, Ray
from cluster_pdlp.solver.infeasibility import first_certificate
from cluster_pdlp.solver.request import MESSAGES, Outcome
from cluster_pdlp.stages.context import Legs

# It may take as long as the iterations so far. Their time is modelled, to keep reruns the same.
_SECONDS_PER_NONZERO, _LEAST_SECONDS = 3e-9, 0.5
_SECONDS_AFTER_A_VERDICT = 60.0


class Certifier:
    def __init__(self, legs: Legs) -> None:
        self._legs = legs
        self._tried = False

    def run_leg(
        self, stage: str, options: Options, tightening: float = 1.0, **pauses: Any
    ) -> Outcome:
        """As `Legs.run`, but step in when a feasibility probe has come to nothing."""
        legs = self._legs
        while True:
            outcome = legs.run(stage, options, tightening, pause_on_doubt=not self._tried, **pauses)
            if self._tried or not (outcome.paused and (state := legs.state) and state.doubtful):
                return outcome
            state.doubtful = False
            work = legs.spent.iterations * legs.instance.header.nonzeros
            if self._affordable(max(_LEAST_SECONDS, _SECONDS_PER_NONZERO * work)):
                if certified := self._certify(outcome):
                    return certified
                state.examined = True
                state.feasible |= self.feasible

    def after_verdict(self) -> Outcome | None:
        """Presolve has called the problem infeasible."""
        return self._certify(None) if self._affordable(_SECONDS_AFTER_A_VERDICT) else None

    @property
    def feasible(self) -> bool:
        return self._tried and self._test.feasible

    @cached_property
    def _test(self) -> FeasibilityTest:
        return FeasibilityTest(self._legs.problem, self._legs.spare_memory)

    def _affordable(self, seconds: float) -> bool:
        with self._legs.here("feasibility test") as budget:
            return self._test.seconds <= min(seconds, budget.seconds_left)

    def _certify(self, paused: Outcome | None) -> Outcome | None:
        legs = self._legs
        self._tried = True
        with legs.here("feasibility test") as budget:
            if not (point := self._test.run(legs.options, budget.out_of_time)):
                return None
            loaded, best = legs.instance, paused and legs.point(paused)
            legs.load(legs.original)
            legs.start_from(point._replace(y=sense_of(legs.problem) * point.y))
            if not (ray := first_certificate(legs.shards, [Ray("row", Origin.POINT)])):
                legs.load(loaded)
                if best:
                    legs.start_from(best)
                return None
        summary = Summary(
            status=Status.PRIMAL_INFEASIBLE, message=MESSAGES[Status.PRIMAL_INFEASIBLE]
        )
        return Outcome(summary, legs.spent, legs.checkpoints, certificate=ray)
