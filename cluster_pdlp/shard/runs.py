"""A sequence of iterates on the user's problem, or on one of its two feasibility problems."""

import copy
from dataclasses import replace

import numpy as np

from cluster_pdlp.loading.block import Axis, Block
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.adaptive import AdaptiveSteps
from cluster_pdlp.shard.halpern.steps import WorkingSet
from cluster_pdlp.shard.iterates import Iterates


class Course:
    def __init__(self, iterates: Iterates) -> None:
        self.iterates = iterates
        # The method's own vectors are in one of these.
        self.adaptive: AdaptiveSteps | None = None
        self.working_set: WorkingSet | None = None

    @property
    def method(self) -> AdaptiveSteps | WorkingSet:
        method = self.adaptive or self.working_set
        assert method
        return method

    def state(self, kind: Kind) -> dict[str, Vector]:
        return self.iterates.state(kind) | self.method.state(kind)

    def restart(self, measured: bool) -> None:
        self.iterates.restart()
        if self.adaptive:
            self.adaptive.restart()
        if self.working_set:
            self.working_set.restart(measured)


def feasibility_problem(block: Block, residual: Kind) -> Block:
    """For the rows' residual, the problem without costs; for the columns', with bounds of zero."""
    if residual == "row":
        return replace(block, cost=block.device.xp.zeros(len(block.cost)))
    return replace(block, rows=_homogeneous(block.rows), columns=_homogeneous(block.columns))


def _homogeneous(axis: Axis) -> Axis:
    cone = copy.copy(axis)
    cone.lower, cone.upper = (np.where(np.isinf(own), own, 0.0) for own in (axis.lower, axis.upper))
    return cone
