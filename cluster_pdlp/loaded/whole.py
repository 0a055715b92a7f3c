"""A loaded problem as a whole in this process, for presolve and the direct methods."""

from cluster_pdlp.direct.point import Point
from cluster_pdlp.engines.machine import usable_memory
from cluster_pdlp.formats.inputs import AnyInstance
from cluster_pdlp.loaded.local_test import LocalTest
from cluster_pdlp.model.edits import Edits
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.problem import Problem

# For the copies of a problem that this process and HiGHS hold.
_BYTES_PER_NONZERO, _BYTES_PER_LINE = 250, 600
_SMALL = 30_000  # nonzeros, rows and columns together


class WholeProblem:
    """Reads `instance` into this process at its first use, and keeps it up with any edits."""

    def __init__(self, instance: AnyInstance, options: Options) -> None:
        self._instance, self._options = instance, options
        self._problem: Problem | None = None
        self._unapplied = Edits()
        self._test: LocalTest | None = None

    @property
    def spare_memory(self) -> int:
        """The bytes that this process would have left while it holds the `problem`."""
        nonzeros, rows, columns = self._instance.header.totals
        return usable_memory() - _BYTES_PER_NONZERO * nonzeros - _BYTES_PER_LINE * (rows + columns)

    @property
    def is_small(self) -> bool:
        """Whether a direct method costs next to nothing, however easy the iterations find it."""
        return sum(self._instance.header.totals) <= _SMALL

    @property
    def problem(self) -> Problem:
        """The problem in this process's memory. Check `spare_memory` before using it."""
        source = self._instance
        if not self._problem:
            self._problem = (
                source.problem if isinstance(source, MemoryInstance) else source.to_problem()
            )
        self._problem, self._unapplied = self._unapplied.on_problem(self._problem), Edits()
        return self._problem

    @property
    def test(self) -> LocalTest:
        """Tells what the shards would make of a point. Only their own verdict gives a status."""
        self._test = self._test or LocalTest(self.problem, self._options)
        return self._test

    def error(self, options: Options, point: Point) -> float:
        """The point's largest error, as a multiple of its tolerance."""
        return self.test.judge(options, point).error

    def edit(self, edits: Edits) -> None:
        if edits.values or edits.offset is not None:
            self._unapplied, self._test = self._unapplied.then(edits), None
