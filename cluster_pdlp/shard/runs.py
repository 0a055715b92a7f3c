"""The main run on the user's problem, and the feasibility run for which it may pause."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cluster_pdlp.loading.block import Axis, Block
from cluster_pdlp.loading.footprint import run_bytes
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import ACROSS, KINDS, Kind
from cluster_pdlp.shard.best_point import BestPoint
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.shard.iterates import Audit, Iterates
from cluster_pdlp.shard.pdlp.steps import AdaptiveSteps
from cluster_pdlp.shard.quadratic import QuadraticIterates
from cluster_pdlp.shard.run import Run


class _FeasibilityRun(NamedTuple):
    run: Run
    moving: Kind  # "column" while x is made feasible, and "row" while y is
    polished: dict[Kind, Vector]  # the starting point, with each half that has been made feasible


class Runs:
    """The runs on one block, which share its step factors. One of them is active at a time.

    `spare_bytes` is the memory that is left beside the block and the main run's vectors.
    """

    def __init__(self, block: Block, spare_bytes: int) -> None:
        self.block = block
        self.step_factors = {kind: block.device.xp.ones(block.axis(kind).owned) for kind in KINDS}
        # Of the main run's weights over its restarts, for a later warm start.
        self.weight_sums = {
            kind: block.device.xp.zeros(block.axis(kind).owned, np.float32) for kind in KINDS
        }
        iterates = (QuadraticIterates if block.is_quadratic else Iterates)(block, self.step_factors)
        self.main = Run(iterates, spare_bytes)
        self.best = BestPoint(self.main.iterates)
        self._feasibility: _FeasibilityRun | None = None
        self._spare_beside_both = spare_bytes - run_bytes(block.rows.size + block.columns.size)

    @property
    def active(self) -> Run:
        return self._feasibility.run if self._feasibility else self.main

    def set_reduced_cost_rule(self, rule: int) -> None:
        """Choose which bounds take the main run's reduced costs."""
        self.main.iterates.reduced_cost_rule = rule

    def audit(self, tolerance: float) -> Audit:
        """Take a closer look at the main run's last measured candidate."""
        return self.main.iterates.audit(tolerance)

    def start_over(self) -> None:
        """Forget every run's method and state, and make the best point the main candidate."""
        self._feasibility = None
        self.main.reset()
        for sums in self.weight_sums.values():
            sums.fill(0.0)
        self.best.load()

    def add_weights(self) -> None:
        """Add the main run's present weights to their sums, unless another run is active."""
        if not self._feasibility and isinstance(self.main.steps, HalpernSteps):
            self.main.steps.add_weights(self.weight_sums)

    def warning(self) -> str | None:
        """A sentence for the user, if the main run's steps have had to do without something."""
        steps = self.main.steps
        return steps.metric_warning() if isinstance(steps, HalpernSteps) else None

    def fits_feasibility_run(self) -> bool:
        """Whether there is memory for the vectors of a second run."""
        return self._spare_beside_both >= 0

    def begin_feasibility_run(self, residual: Kind) -> None:
        """Activate a new run whose only aim is to drive this residual to zero.

        For the rows' residual it starts at (x, 0), and for the columns' at (0, y).
        """
        polished = self._feasibility.polished if self._feasibility else self._starting_point()
        self._feasibility = None  # frees the earlier run before the next is made
        self.main.free_working_block()
        iterates = Iterates(_feasibility_problem(self.block, residual), self.step_factors)
        moving = ACROSS[residual]
        iterates.point(moving)[:] = polished[moving]
        iterates.project()
        self._feasibility = _FeasibilityRun(
            Run(iterates, self._spare_beside_both), moving, polished
        )

    def keep_feasible_half(self) -> None:
        """Keep the x or the y that the feasibility run has made feasible."""
        assert self._feasibility
        run, moving, polished = self._feasibility
        polished[moving][:] = run.iterates.point(moving)

    def end_feasibility_run(self) -> None:
        """Activate the main run again, with the polished point as its candidate."""
        assert self._feasibility
        for kind, vector in self._feasibility.polished.items():
            self.main.iterates.point(kind)[:] = vector
        self._feasibility = None

    def checkpoint_vectors(self, kind: Kind) -> dict[str, Vector]:
        """The owned entries of all vectors that a checkpoint holds, by their stored names."""
        vectors = self.main.checkpoint_vectors(kind) | {"best": self.best.vectors[kind]}
        if isinstance(self.main.steps, HalpernSteps):
            vectors["weight_sum"] = self.weight_sums[kind]
        if self._feasibility:
            run, _, polished = self._feasibility
            second = run.checkpoint_vectors(kind) | {"polished": polished[kind]}
            del second["step_factor"]  # shared with the main run
            vectors |= {f"detour_{name}": vector for name, vector in second.items()}
        return vectors

    def resume_epochs(self, steps: Sequence[int]) -> None:
        """Set the steps since the last restart, of the main run and of any feasibility run."""
        for run, taken in zip((self.main, self.active), steps, strict=False):
            if isinstance(run.steps, HalpernSteps):
                run.steps.taken = taken

    def _starting_point(self) -> dict[Kind, Vector]:
        """A copy of the main run's average if its method keeps one, and else of its candidate."""
        if isinstance(self.main.steps, AdaptiveSteps):
            return {kind: self.main.steps.average[kind].copy() for kind in KINDS}
        return {kind: self.main.iterates.point(kind).copy() for kind in KINDS}


def _feasibility_problem(block: Block, residual: Kind) -> Block:
    """The block with zero costs for the rows' residual, or zero finite bounds for the columns'."""
    if residual == "row":
        return replace(_linear_part(block), cost=block.device.xp.zeros(len(block.cost)))
    return replace(block, rows=_homogeneous(block.rows), columns=_homogeneous(block.columns))


def _linear_part(block: Block) -> Block:
    """The block without any quadratic term. Its soft rows stay, as free ones."""
    rows, columns = copy.copy(block.rows), copy.copy(block.columns)
    if rows.curvature is not None:
        rows.lower = np.where(rows.curvature > 0, -np.inf, rows.lower)
        rows.upper = np.where(rows.curvature > 0, np.inf, rows.upper)
    rows.curvature = columns.curvature = None
    return replace(block, rows=rows, columns=columns, coupling=None)


def _homogeneous(axis: Axis) -> Axis:
    cone = copy.copy(axis)
    cone.lower, cone.upper = (
        np.where(np.isinf(bounds), bounds, 0.0) for bounds in (axis.lower, axis.upper)
    )
    return cone
