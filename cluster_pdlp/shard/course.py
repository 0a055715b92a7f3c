"""A sequence of iterates on the user's problem, or on one of its two feasibility problems."""

import copy
from dataclasses import replace

import numpy as np

from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.shard.adaptive import AdaptiveSteps
from cluster_pdlp.shard.block import Axis, Block
from cluster_pdlp.shard.iterates import Iterates


class Course:
    def __init__(self, iterates: Iterates) -> None:
        self.iterates = iterates
        self.adaptive: AdaptiveSteps | None = None  # for the methods that take such steps

    def state(self, kind: Kind) -> dict[str, Vector]:
        return self.iterates.state(kind) | (self.adaptive.state(kind) if self.adaptive else {})

    def restart(self) -> None:
        self.iterates.restart()
        if self.adaptive:
            self.adaptive.restart()


def feasibility_problem(block: Block, residual: Kind) -> Block:
    """For the rows' residual, the problem without costs; for the columns', with bounds of zero."""
    if residual == "row":
        return replace(block, cost=np.zeros_like(block.cost))
    return replace(block, rows=_homogeneous(block.rows), columns=_homogeneous(block.columns))


def _homogeneous(axis: Axis) -> Axis:
    cone = copy.copy(axis)
    cone.lower, cone.upper = (np.where(np.isinf(own), own, 0.0) for own in (axis.lower, axis.upper))
    return cone
