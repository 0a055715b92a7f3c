"""The scaling and the step against dense statements of their formulas."""

from contextlib import closing, contextmanager

import numpy as np
import pytest

import cluster_pdlp as cp
from cluster_pdlp.engines.local import LocalEngine
from cluster_pdlp.loaded.problem import Loaded
from cluster_pdlp.loaded.run import begin_run
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.shard.halpern.working_block import WorkingBlock
from cluster_pdlp.shard.run import Run
from cluster_pdlp.solver.halpern.method import Halpern
from cluster_pdlp.solver.scaling import find_scales
from tests import lps


@contextmanager
def scaled(problem, size, adaptive=False):
    instance = MemoryInstance(problem)
    with closing(LocalEngine(size, 1)) as engine:
        shards = begin_run(Loaded(engine, instance, Options()))
        yield shards, find_scales(shards, adaptive)


def whole(shards, kind, pick):
    parts = shards.call(lambda run: (run.operator.axis(kind).numbering.owned_ids(), pick(run)))
    ids, values = map(np.concatenate, zip(*parts, strict=True))
    return values[np.argsort(ids)]


def scales(shards):
    rows = whole(shards, "row", lambda run: run.iterates.dual.step_factor)
    columns = whole(shards, "column", lambda run: run.iterates.primal.step_factor)
    return np.sqrt(rows), np.sqrt(columns)


def dense_scales(A):
    left, right = np.ones(len(A)), np.ones(len(A.T))

    def current():
        return np.ma.masked_equal(left[:, None] * np.abs(A) * right, 0)

    for _ in range(16):
        by_row = np.sqrt(current().min(1) * current().max(1)).filled(1)
        left /= by_row
        by_column = np.sqrt(current().min(0) * current().max(0)).filled(1)
        right /= by_column
        if np.abs(np.log([*by_row, *by_column])).max() < np.log(1.5):
            break
    now = current()
    left /= np.sqrt(now.sum(1)).filled(1)
    right /= np.sqrt(now.sum(0)).filled(1)
    return left, right


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("density", [0.05, 0.9])
def test_scaling(density, size):
    problem = lps.solvable(0, 50, 70, density)
    A = problem.A.toarray()
    with scaled(problem, size) as (shards, sizes):
        left, right = scales(shards)
    for found, expected in zip((left, right), dense_scales(A), strict=True):
        assert found == pytest.approx(expected, rel=1e-10)
    assert sizes.cost_norm == pytest.approx(np.linalg.norm(right * problem.c))


class Dense:
    """Halpern's epochs on the scaled problem, with neither shifting nor packing."""

    def __init__(self, p, left, right):
        self.A, self.c = left[:, None] * p.A.toarray() * right, right * p.c
        self.box = p.col_lower / right, p.col_upper / right
        self.sides = -left * p.row_upper, -left * p.row_lower
        self.x, self.y = np.clip(0, *self.box), np.zeros(len(left))
        self.p, self.q = np.ones(len(right)), np.ones(len(left))

    def epoch(self, steps, primal_step, dual_step):
        """Returns the last step's fixed-point error."""
        A = self.A
        tau = primal_step * self.p / (np.abs(A).T @ self.q).clip(0.01)
        sigma = dual_step * self.q / (np.abs(A) @ self.p).clip(0.01)
        assert np.linalg.norm(np.sqrt(sigma)[:, None] * A * np.sqrt(tau), 2) < 1
        x, y = anchor_x, anchor_y = self.x, self.y
        for k in range(steps):
            self.x = np.clip(x - tau * (self.c - A.T @ y), *self.box)
            s = y / sigma - A @ (2 * self.x - x)
            self.y = sigma * (s - np.clip(s, *self.sides))
            dx, dy = self.x - x, self.y - y
            x = (k + 1) / (k + 2) * (2 * self.x - x) + anchor_x / (k + 2)
            y = (k + 1) / (k + 2) * (2 * self.y - y) + anchor_y / (k + 2)
        for weights, distance in [
            (self.p, abs(self.x - anchor_x)),
            (self.q, abs(self.y - anchor_y)),
        ]:
            weights[:] = (weights + 0.05 + 0.95 * distance / distance.mean()) / 2
        squared = dx @ (dx / tau) + dy @ (dy / sigma) + 2 * dy @ A @ dx
        return np.sqrt(np.sqrt(primal_step * dual_step) * squared)


@pytest.mark.parametrize(("precise", "digits"), [(True, 1e-9), (False, 1e-3)])
@pytest.mark.parametrize("size", [1, 2, 5])
@pytest.mark.parametrize("shape", [(25, 90, 0.3), (700, 600, 0.01), (12, 3000, 0.9)])
def test_epochs_follow_the_formulas_in_scaled_space(shape, size, precise, digits):
    p = lps.changed(lps.solvable(size, *shape), maximize=False)
    with scaled(p, size) as (shards, sizes):
        options = Options(tuning=Tuning(single_precision=not precise))
        method = Halpern.of(options, MemoryInstance(p).header, sizes)
        left, right = scales(shards)
        dense = Dense(p, left, right)
        method.allocate(shards, options)
        shards.call(Run.restart)
        for in_place in (False, True, True, False, False):
            check = HalpernSteps.advance_and_record
            move = shards.steps.reduce(check, 12, method.step_sizes).move
            shards.steps.call(HalpernSteps.measure)
            shards.steps.call(HalpernSteps.learn_weights, move.mean_distances)
            if in_place:
                shards.steps.call(HalpernSteps.restart_in_place)
            else:
                shards.call(Run.restart, True)
            error = dense.epoch(12, *method.step_sizes)
            x = whole(shards, "column", lambda run: run.iterates.x) / right
            y = whole(shards, "row", lambda run: run.iterates.y) / left
            for found, expected in [(x, dense.x), (y, dense.y)]:
                assert found == pytest.approx(expected, abs=digits / 10 * abs(expected).max())
            assert method.fixed_point_error(move) == pytest.approx(error, rel=10 * digits)


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("shards", [1, 3])
def test_a_fused_burst_gives_the_bits_of_single_steps(monkeypatch, shards, single):
    def one_at_a_time(block, sizes, steps):
        for k in steps:
            block.step(sizes, k)

    problem, tuning = lps.solvable(0, 200, 300, 0.03), Tuning(single_precision=single)
    fused = cp.solve(problem, shards=shards, tuning=tuning)
    monkeypatch.setattr(WorkingBlock, "run", one_at_a_time)
    assert lps.bits(cp.solve(problem, shards=shards, tuning=tuning)) == lps.bits(fused)
