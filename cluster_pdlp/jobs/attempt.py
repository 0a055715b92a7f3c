"""One attempt at a solve with no folder."""

import time
from dataclasses import replace
from typing import TYPE_CHECKING

from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.jobs import delivery
from cluster_pdlp.jobs.monitor import JobMonitor
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Result, result_of
from cluster_pdlp.solver.request import Outcome
from cluster_pdlp.stages.context import Legs
from cluster_pdlp.stages.order import Resumption, run_stages
from cluster_pdlp.stages.warm_start import WarmStart

if TYPE_CHECKING:
    from cluster_pdlp.formats.inputs import AnyInstance


class Attempt:
    """`started` is when the solve began, by `time.perf_counter`."""

    def __init__(
        self, instance: "AnyInstance", options: Options, monitor: JobMonitor, started: float
    ) -> None:
        self._instance = instance
        self._options = options
        self._monitor = monitor
        self._started = started

    def unstored(self, warm_start: WarmStart, keep_vectors: bool, engine: Engine) -> Result:
        legs = Legs(engine, self._instance, self._options, self._monitor)
        warm_start.send(engine.shards)
        outcome = self._solve(legs, None)
        vectors = delivery.gather(engine.shards, outcome) if keep_vectors else None
        return result_of(outcome.summary, vectors, self._instance.name_source)

    def _solve(self, legs: Legs, resumption: Resumption | None) -> Outcome:
        load_seconds = time.perf_counter() - self._started
        try:
            outcome = run_stages(legs, resumption)
        finally:
            self._started = time.perf_counter()  # for the next attempt
        return replace(outcome, summary=replace(outcome.summary, load_seconds=load_seconds))
