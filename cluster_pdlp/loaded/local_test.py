"""The shards' own test for `optimal`, on one shard in this process, to steer the direct methods."""

from cluster_pdlp.direct.point import Point
from cluster_pdlp.engines.local import LocalEngine
from cluster_pdlp.loading.block import Block
from cluster_pdlp.loading.footprint import MemoryLimit
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import KINDS, Slice
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.shard.iterates import Statistics
from cluster_pdlp.shard.run import Run
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.shard.transfer.solution import read_start
from cluster_pdlp.solver.group import RunShards
from cluster_pdlp.solver.judging.termination import Termination, Verdict
from cluster_pdlp.solver.progress import audit_for
from cluster_pdlp.solver.scaling import find_scales


class LocalTest:
    """Loads and scales `problem` as a solve with `options` would, and then judges any points."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._instance, engine = MemoryInstance(problem), LocalEngine(1, 1)
        (share,) = self._instance.shares(1)
        engine.call(Shard.begin_loading, 0, self._instance.header, share, options.tuning)
        engine.call(Shard.finish_loading, 0, MemoryLimit(engine.memory), False)
        engine.call(Shard.begin_run, 0, 0)
        self._run = RunShards(engine, 0)
        self._norms = self._run.block.reduce(Block.norms)
        self._units = find_scales(self._run, options.traits.scales_as_pdlp).units

    def judge(self, options: Options, point: Point) -> Verdict:
        """Test `point` against the tolerances of `options`."""
        test = self._termination(options)
        return test.judge(self._measure(test, point), audit_for(test, self._run))

    def is_nearer(self, options: Options, first: Point, second: Point) -> bool:
        """Whether the `first` point is nearer the optimum, by the rule for a run's best point."""
        test = self._termination(options)
        return not test.is_better(self._measure(test, second), self._measure(test, first))

    def _termination(self, options: Options) -> Termination:
        return Termination(options, self._instance.header, self._norms, self._units)

    def _measure(self, test: Termination, point: Point) -> Statistics:
        for kind, vector in zip(KINDS, point, strict=True):
            self._run.call(read_start, kind, Slice(0, (vector,)))
        self._run.call(Run.set_reduced_cost_rule, test.reduced_cost_rule)
        return self._run.reduce(Run.measure)
