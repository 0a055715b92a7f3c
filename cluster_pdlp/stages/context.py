"""What the stages of a solve share: the user's problem, the run on it, and the ledger."""

from dataclasses import replace

from cluster_pdlp.direct.point import Point
from cluster_pdlp.loaded.ledger import Ledger, StageMonitor
from cluster_pdlp.loaded.problem import Loaded
from cluster_pdlp.loaded.run import LoadedRun, Target
from cluster_pdlp.loaded.warm_start import WarmStart, describe
from cluster_pdlp.model.events import Event
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Status
from cluster_pdlp.solver.checkpoints import Phase
from cluster_pdlp.solver.outcome import Outcome, Paused
from cluster_pdlp.solver.overheads import gpu_speedup
from cluster_pdlp.solver.request import Pauses
from cluster_pdlp.stages.packages import notes_on_missing_packages
from cluster_pdlp.stages.quadratic import skipped_stages

_LEAST_SHARE = 0.2  # of a whole step's cost, since checks see every line whatever the working set


class SolveContext:
    """One solve of a `loaded` problem. Its `run` holds the point that the solve would return."""

    def __init__(self, loaded: Loaded, options: Options, monitor: StageMonitor) -> None:
        self.loaded, self.whole, self.header = loaded, loaded.whole, loaded.header
        self.options = replace(options, polish=False) if self.header.is_quadratic else options
        self.ledger = Ledger(loaded.shards, self.options, monitor)
        self.ledger.notes += notes_on_missing_packages(loaded.shards, options, self.header)
        self.ledger.notes += skipped_stages(options, self.header)
        self.ledger.pass_on_warnings()
        self.run = LoadedRun(loaded, self.ledger)
        self.suspicion = ""  # a verdict without a proof, for a result that has no status to show

    def warm_start(self, start: WarmStart, announce: bool = True) -> None:
        """Make the first iterations begin at `start`, and say how many of its lines matched."""
        if (matches := self.run.start_at(start)) and announce:
            details = {f"{kind}s": match._asdict() for kind, match in matches.items()}
            self.ledger.monitor.report(Event("warm_start", describe(matches), details))
            if any(match.by_name for match in matches.values()):
                self.ledger.notes.append(describe(matches))

    def start_from(self, point: Point) -> None:
        """Make the next iterations begin afresh at `point`."""
        self._adopt(self._run_at(point))

    def check(self, point: Point) -> Outcome | None:
        """If the shards find `point` optimal, make it the solve's point and return that outcome."""
        if self.whole.error(self.options, point) > 1.0:
            return None
        outcome = self.test(rival := self._run_at(point))
        if isinstance(outcome, Outcome) and outcome.status is Status.OPTIMAL:
            self._adopt(rival)
            return outcome
        rival.close()
        return None

    def give_up_at(self, point: Point, message: str) -> Outcome:
        """End the solve as `numerical_error`, with `point` as its best."""
        self.start_from(point)
        return self.test(self.run).ended(Status.NUMERICAL_ERROR, message)

    def test(self, run: LoadedRun, phase: Phase = Phase.FINAL) -> Outcome | Paused:
        """Test a run's point against the user's tolerances, without iterating."""
        return run.iterate(phase, Target(self.options, Pauses(at_iteration=0)))

    def steps_so_far(self, run: LoadedRun) -> float:
        """The modelled cost of the iterations up to `run`'s, in a CPU's steps on all lines."""
        share = run.state.main.method.work_share if run.state else 1.0
        return self.ledger.spent.iterations * max(share, _LEAST_SHARE) / self.gpu_speedup

    @property
    def gpu_speedup(self) -> float:
        """How many times as many steps this process's own work costs, because GPUs take them."""
        return gpu_speedup(self.options, self.header, self.loaded.shards.size)

    @property
    def finishes_automatically(self) -> bool:
        """Whether the options and the memory allow a direct method that was not asked for."""
        allowed = self.options.finish == "auto" and self.options.presolve != "off"
        return allowed and self.whole.spare_memory > 0

    def _run_at(self, point: Point) -> LoadedRun:
        self.run.move_to_due_cut()  # first, as a job that was resumed by now would be under it
        run = LoadedRun(self.loaded, self.ledger)
        run.start_at(WarmStart.at(point))
        return run

    def _adopt(self, run: LoadedRun) -> None:
        self.run.close(heir=run)
        self.run = run
