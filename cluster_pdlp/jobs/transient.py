"""Solves with no folder, which store nothing."""

from functools import partial
from typing import Any

from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.formats.inputs import AnyInstance
from cluster_pdlp.jobs.inputs.pinned import PinnedInput
from cluster_pdlp.jobs.monitor import JobMonitor
from cluster_pdlp.jobs.recovery import Supervisor
from cluster_pdlp.jobs.timing import LoadTimer
from cluster_pdlp.jobs.warm_start import given_start
from cluster_pdlp.loaded.gathering import gather
from cluster_pdlp.loaded.problem import Loaded
from cluster_pdlp.model.edits import Edits
from cluster_pdlp.model.instance import KINDS
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import NameSource, Result, result_of, with_caveats
from cluster_pdlp.stages.context import SolveContext
from cluster_pdlp.stages.order import run_stages
from cluster_pdlp.stages.packages import require_packages
from cluster_pdlp.stages.quadratic import require_suitable


class TransientSolver:
    """Solves `instance` into memory as often as it is asked to, and keeps it loaded until `close`.

    After a failure it loads the problem again, with all edits, and begins that solve anew. Once
    its `monitor` has been stopped, every solve is interrupted.
    """

    def __init__(self, instance: AnyInstance, options: Options, monitor: JobMonitor) -> None:
        require_suitable(options, instance.header)
        require_packages(options)
        self._input = PinnedInput(instance)
        self._instance = self._input.instance
        self._options = options
        self._monitor = monitor
        self._names: NameSource | None = None
        # A mistake in the warm start shows here, before a cluster is started.
        self._warm_start = given_start(options, instance)
        self._supervisor = Supervisor(options, instance.header, monitor)
        self._loaded: Loaded | None = None
        self._edits = self._unsent = Edits()

    def edit(self, **values: Any) -> None:
        """Change costs, bounds or the offset for later solves, as `Edits.of` takes them."""
        edits = Edits.of(self._instance.header, **values)
        self._edits, self._unsent = self._edits.then(edits), self._unsent.then(edits)

    def solve(self, keep_vectors: bool = True, timer: LoadTimer | None = None) -> Result:
        """Solve on as many engines as it takes. Without `keep_vectors` only scalars come back."""
        timer = timer or LoadTimer()
        if keep_vectors and not self._names:
            # Read now, as the next version of the instance may replace it while the result lives.
            self._names = {kind: self._instance.names(kind) for kind in KINDS}.get
        return self._supervisor.run(partial(self.attempt, timer, keep_vectors))

    def attempt(self, timer: LoadTimer, keep_vectors: bool, engine: Engine) -> Result:
        """Run the stages on `engine`, and gather the result."""
        context = SolveContext(self._loaded_on(engine), self._options, self._monitor)
        context.warm_start(self._warm_start)
        outcome = timer.add_load_seconds(partial(run_stages, context))
        vectors = gather(context.run.shards, outcome) if keep_vectors else None
        context.run.close()
        summary = with_caveats(outcome.summary, self._instance.caveats)
        return result_of(summary, vectors, self._names)

    def close(self) -> None:
        self._loaded = None
        self._supervisor.close()

    def _loaded_on(self, engine: Engine) -> Loaded:
        """The problem with all edits, which is read only if `engine` is a new one."""
        if not (self._loaded and self._loaded.engine is engine):
            self._loaded = None  # which frees a lost engine, and any whole problem
            loaded = Loaded(engine, self._instance, self._options)
            self._input.require_same(loaded.input_fingerprint)
            self._loaded, self._unsent = loaded, self._edits
        self._loaded.edit(self._unsent)
        self._unsent = Edits()
        return self._loaded
