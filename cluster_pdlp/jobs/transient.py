"""A solve with no folder, which stores nothing."""

from functools import partial
from typing import TYPE_CHECKING

from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.jobs.inputs.pinned import PinnedInput
from cluster_pdlp.jobs.monitor import JobMonitor
from cluster_pdlp.jobs.recovery import with_recovery
from cluster_pdlp.jobs.timing import LoadTimer
from cluster_pdlp.jobs.warm_start import given_start
from cluster_pdlp.loaded.gathering import gather
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import KINDS
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import NameSource, Result, result_of, with_caveats
from cluster_pdlp.stages.context import SolveContext
from cluster_pdlp.stages.order import run_stages
from cluster_pdlp.stages.packages import require_packages
from cluster_pdlp.stages.quadratic import require_suitable

if TYPE_CHECKING:
    from cluster_pdlp.formats.inputs import AnyInstance


class TransientSolve:
    """Solves `instance` into memory. After a failure it begins again, having no checkpoint."""

    def __init__(
        self, instance: "AnyInstance", options: Options, monitor: JobMonitor, timer: LoadTimer
    ) -> None:
        require_suitable(options, instance.header)
        require_packages(options)
        self._input = PinnedInput(instance)
        self._instance = self._input.instance
        self._options = options
        self._monitor = monitor
        self._timer = timer
        self._names: NameSource = instance.name_source
        # A mistake in the warm start shows here, before a cluster is started.
        self._warm_start = given_start(options, instance)

    def run(self, keep_vectors: bool) -> Result:
        """Solve on as many engines as it takes. Without `keep_vectors` only scalars come back."""
        if keep_vectors and not isinstance(self._instance, MemoryInstance):
            # Read now, as the next version of the instance may replace it while the result lives.
            self._names = {kind: self._instance.names(kind) for kind in KINDS}.get
        attempt = partial(self.attempt, keep_vectors=keep_vectors)
        return with_recovery(attempt, self._options, self._instance.header, self._monitor)

    def attempt(self, engine: Engine, keep_vectors: bool = True) -> Result:
        """Load the problem on `engine`, run the stages and gather the result."""
        context = SolveContext(engine, self._instance, self._options, self._monitor)
        self._input.require_same(context.fingerprint)
        context.warm_start(self._warm_start)
        outcome = self._timer.add_load_seconds(partial(run_stages, context))
        vectors = gather(engine.shards, outcome) if keep_vectors else None
        return result_of(
            with_caveats(outcome.summary, self._instance.caveats), vectors, self._names
        )
